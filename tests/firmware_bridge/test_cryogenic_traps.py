"""Each known trap of a controller or supply: the simulator has it, and the driver avoids it."""

from itertools import pairwise

import pytest

from firmware_bridge import InstrumentError, LinkError
from firmware_bridge.roles import Activity, ThermalLimits, Tuning
from tests.support import virtual
from tests.support.climate import (
    RATE,
    SWITCHED,
    TRIPS,
    instrument,
    limits,
    magnet,
    thermostat,
)

LS336, LS335, LS625 = "lakeshore-336", "lakeshore-335", "lakeshore-625"
ITC, IPS, AMI, MERCURY = "oxford-itc503", "oxford-ips120", "ami-430", "oxford-mercury-ips"
PSU = "DEV:GRPZ:PSU"


@pytest.mark.parametrize(
    ("model", "request_"),
    [(IPS, "$H2"), (LS625, "PSH 99"), (AMI, "PS 1"), (MERCURY, f"SET:{PSU}:SIG:SWHN:ON")],
)
@virtual
async def test_the_unchecked_heater_commands_quench_the_magnet(model, request_):
    async with magnet(model, SWITCHED) as it:
        await it.persist(10)
        await it.tell(request_)
        await it.sleep(20)
        assert it.climate.field_t == 0
        assert "mismatched" in it.violations[0]


@pytest.mark.parametrize("model", [LS625, AMI, MERCURY])
@virtual
async def test_no_ramp_starts_during_the_supplys_own_switch_wait(model):
    async with magnet(model, SWITCHED) as it:
        await it.driver.set_heater(True)
        reading = await it.driver.read()
        assert (reading.heater_on, reading.switching) == (True, True)
        with pytest.raises(InstrumentError, match="waiting for its switch"):
            await it.driver.ramp(1, RATE)
        with pytest.raises(InstrumentError):
            await it.driver._start(1, RATE, leads_only=False)
        assert not it.climate.ramping


@pytest.mark.parametrize("model", [IPS, AMI, MERCURY])
@virtual
async def test_a_coil_constant_that_differs_from_the_supplys_is_refused(model):
    async with magnet(model) as it:
        await it.go(2)
        with pytest.raises(InstrumentError, match=r"coil constant is 0\.2 T/A"):
            await it.driver.protect(limits(tesla_per_ampere=0.125))


@pytest.mark.parametrize("model", [IPS, LS625, MERCURY])
@virtual
async def test_more_current_than_the_supply_allows_is_refused(model):
    async with instrument(model) as it:
        with pytest.raises(InstrumentError, match="below the station's 88 A"):
            await it.driver.protect(limits(current_a=88))


@pytest.mark.parametrize(
    ("model", "framing"),
    [(LS336, (57600, 7, "O", 1)), (LS625, (9600, 7, "O", 1)), (IPS, (9600, 8, "N", 2))],
)
@virtual
async def test_the_serial_framing_is_the_manuals(model, framing):
    async with instrument(model) as it:
        assert it.driver.link.dialect.serial == framing


@virtual
async def test_a_33x_poll_is_one_message_and_messages_are_50_ms_apart():
    async with thermostat(LS336) as it:
        times = []
        it.simulator.intercept = lambda _: times.append(it.twin.bench.clock.now())
        for _ in range(3):
            await it.driver.read()
        assert len(times) == 3
        assert min(b - a for a, b in pairwise(times)) >= 0.05


@virtual
async def test_a_33x_heater_fault_is_remembered_after_the_controller_forgets():
    async with thermostat(LS336) as it:
        it.twin.inject("heater-open")
        assert (await it.follow(3)).heaters[1].fault == "open load"
        assert await it.ask("HTRST? 1;RANGE? 1") == "0;0"


@virtual
async def test_a_33x_rate_that_would_round_to_a_jump_is_refused():
    async with thermostat(LS336) as it:
        with pytest.raises(InstrumentError, match=r"0\.1 K/min or more"):
            await it.driver.regulate(1, 77, 0.04 / 60)
        assert it.climate.cryostat.loops[1].target_k == 300


@virtual
async def test_the_33x_runs_the_shield_on_its_second_loop():
    async with thermostat(LS336) as it:
        await it.driver.protect(ThermalLimits(TRIPS.sensors, {1: "A", 2: "B"}))
        await it.driver.tune(2, Tuning(20, 50, 0, 3))
        await it.driver.regulate(2, 280, 10 / 60)
        reading = await it.follow(300, every=300)
        assert reading.temperatures_k == pytest.approx({"A": 300, "B": 280}, abs=0.01)


@pytest.mark.parametrize(
    ("model", "tuning", "expected"),
    [
        (LS336, Tuning(50, 20, 100, 2), (0.5, 50, 12.5, 10)),
        (ITC, Tuning(50, 20, 1, 2), (0.02 / 10**0.5, 1200, 60, 80)),
    ],
)
@virtual
async def test_gains_mean_what_each_maker_says(model, tuning, expected):
    async with thermostat(model) as it:
        await it.driver.tune(1, tuning)
        loop = it.climate.cryostat.loops[1]
        got = loop.gain_per_k, loop.integral_s, loop.derivative_s, loop.full_w
        assert got == pytest.approx(expected, rel=1e-5)


@virtual
async def test_a_lost_first_character_is_a_link_fault_that_a_retry_cures():
    async with thermostat(ITC, options={"isobus": -1}) as it:
        it.simulator.drops = it.simulator.short_status = 1
        with pytest.raises(LinkError, match="first character"):
            await it.driver.parameter(9)
        assert (await it.driver.read()).heaters[1].on
        assert await it.ask("X") == "X0A1C3S0H1L0"


@virtual
async def test_scaled_integers_from_old_oxford_firmware_are_refused():
    async with thermostat(ITC) as it:
        it.simulator.parameter = lambda _: "+03000"
        with pytest.raises(LinkError, match="decimal point"):
            await it.driver.read()


@virtual
async def test_protect_does_not_choose_the_itc503s_sensor_again():
    async with thermostat(ITC) as it:
        await it.ask("T200")
        await it.driver.protect(TRIPS)
        assert await it.ask("R0") == "R+200.000"
        await it.ask("H1")
        assert await it.driver.parameter(0) == pytest.approx(300, abs=0.1)


@virtual
async def test_the_ips120_is_held_after_its_panel_took_control():
    async with magnet(IPS, options={"isobus": 2}) as it:
        await it.driver.ramp(10, RATE)
        it.simulator.control = 2
        await it.driver.hold()
        assert not it.climate.ramping


@pytest.mark.parametrize("model", [IPS, MERCURY])
@virtual
async def test_a_quench_at_any_moment_of_a_hold_is_not_cleared_by_it(model):
    for nth in range(1, 9):
        async with magnet(model) as it:
            await it.driver.ramp(10, RATE)
            seen = []

            def count(request, seen=seen, nth=nth):
                seen.append(request)
                if len(seen) == nth:
                    it.twin.inject("quench")

            it.simulator.intercept = count
            await it.driver.hold()
            assert (await it.driver.read()).quenched


@virtual
async def test_the_430s_greeting_is_skipped_and_its_table_kept():
    async with magnet(AMI) as it:
        assert it.driver.link.identity.startswith("AMERICAN MAGNETICS INC.,MODEL 430")
        await it.go(1, 0.05)
        table = [await it.ask(f"RAMP:RATE:CURR:{segment}?") for segment in (1, 2, 3)]
        assert (await it.ask("RAMP:RATE:SEG?"), table) == ("3", ["3,30", "3,45", "2,55"])


@virtual
async def test_an_unknown_430_state_is_a_fault():
    async with magnet(AMI) as it:
        it.simulator._state = lambda: "12"
        assert (await it.driver.read()).fault == "unknown state 12"


@virtual
async def test_the_625s_stale_ramp_done_is_not_believed():
    async with magnet(LS625) as it:
        await it.driver.ramp(1, RATE)
        assert (await it.driver.read()).activity is Activity.RAMPING
        assert await it.ask("OPST?") == "006"


@virtual
async def test_a_625_reset_in_field_forgets_the_stored_current():
    async with magnet(LS625, SWITCHED) as it:
        await it.heat_switch(True)
        await it.go(10)
        assert await it.ask("*RST;PSHIS?") == "+99.9999"
        await it.sleep(60)
        assert (await it.driver.read()).stored_a is None
        with pytest.raises(InstrumentError, match="unknown current"):
            await it.driver.set_heater(True)


@virtual
async def test_the_mercurys_alarms_and_echoes_are_read():
    async with magnet(MERCURY, options={"device": "SPSU"}) as it:
        it.twin.inject("coil-sensor-open")
        assert await it.driver.errors() == ["MB1.T1: Open circuit"]
        await it.tell(f"READ:{PSU}:SIG:FLD")
        with pytest.raises(LinkError, match="expected the reply to"):
            await it.driver.read()


@pytest.mark.parametrize(
    ("model", "options"),
    [(IPS, {"isobus": 12}), (ITC, {"heater_limit_v": 41}), (MERCURY, {"group": "Z"})],
)
@virtual
async def test_a_bad_option_is_named(model, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        async with instrument(model, options=options):
            pass
