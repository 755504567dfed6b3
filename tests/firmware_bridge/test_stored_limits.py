"""A limit stored in an instrument is only ever tightened, and a conflict is refused by name."""

from contextlib import suppress
from dataclasses import replace

import pytest

from firmware_bridge import InstrumentError
from firmware_bridge.roles import Status, ThermalLimits, Tuning
from tests.support import virtual
from tests.support.climate import RATE, SWITCHED, TRIPS, gains, instrument, limits, magnet
from tests.support.smu import ramp, smu_rig, spot

LS625, AMI, IPS, MERCURY = "lakeshore-625", "ami-430", "oxford-ips120", "oxford-mercury-ips"
ITC = "oxford-itc503"
BANDS = ((30, 0.08), (45, 0.05), (55, 0.03))
each_33x = pytest.mark.parametrize("model", ["lakeshore-335", "lakeshore-336"])


async def preset(it, setting):
    """A command, or the attributes of a simulator that has no command for it."""
    if isinstance(setting, str):
        await it.tell(setting)
        await it.sleep(1)
    else:
        vars(it.simulator).update(setting)


async def numbers(it, query):
    return [float(field) for field in (await it.ask(query)).replace(";", ",").split(",")]


@pytest.mark.parametrize(
    ("model", "setting", "query", "named"),
    [
        (AMI, "CONF:CURR:LIM 40", "CURR:LIM?", "current limit is 40 A.* 55 A"),
        (AMI, "CONF:VOLT:LIM 2", "VOLT:LIM?", "voltage limit is 2 V.* 5 V"),
        (AMI, "CONF:RAMP:RATE:CURR 1,1.2,30", "RAMP:RATE:CURR:1?", r"segment.* 0\.02 A/s.* 0\.08"),
        (AMI, "CONF:PS:PSRR 0.1", "PS:PSRR?", r"switch cold is 0\.1 A/s.* 0\.5"),
        (AMI, "CONF:COIL 1", "COIL?", r"constant is 0\.1 T/A.* 0\.2"),
        (LS625, "LIMIT 40,5,0.084", "LIMIT?", "current limit is 40 A.* 55 A"),
        (LS625, "LIMIT 55,2,0.084", "LIMIT?", "voltage limit is 2 V.* 5 V"),
        (LS625, "SETV 2", "SETV?", "compliance voltage is 2 V.* 5 V"),
        (LS625, "LIMIT 55,5,0.02", "LIMIT?", r"rate limit is 0\.02 A/s.* 0\.084"),
        (LS625, "RATEP 1,0.1", "RATEP?", r"switch cold is 0\.1 A/s.* 0\.5"),
        (LS625, "QNCH 1,0.03", "QNCH?", r"quench threshold is 0\.03 A/s.* 0\.5"),
        (LS625, "RSEGS 1,60,0.02;RSEG 1", "RSEG?;RSEGS? 1", r"segment.* 0\.02 A/s.* 0\.08"),
        (LS625, "FLDS 1,1", "FLDS?", r"constant is 0\.1 T/A.* 0\.2"),
        (IPS, {"current_limit_a": 40}, "R22", "current limit is 40 A.* 55 A"),
        (IPS, {"tesla_per_ampere": 0.1}, "R22", r"constant is 0\.1 T/A.* 0\.2"),
        (MERCURY, {"current_limit_a": 40}, "*IDN?", "current limit is 40 A.* 55 A"),
        (MERCURY, {"voltage_limit_v": 2}, "*IDN?", "voltage limit is 2 V.* 5 V"),
        (MERCURY, {"tesla_per_ampere": 0.1}, "*IDN?", r"constant is 0\.1 T/A.* 0\.2"),
    ],
)
@virtual
async def test_h9_a_conflict_is_named_and_kept_and_the_coil_can_still_be_emptied(
    model, setting, query, named
):
    async with magnet(model, SWITCHED) as it:
        await it.persist(4)
        await preset(it, setting)
        stored = await it.ask(query)
        it.driver = type(it.driver)(it.driver.link, {})  # as after a restart
        with suppress(InstrumentError):  # an IPS120 shows its constant only with a target
            await it.driver.protect(limits(SWITCHED, rates=BANDS))
        await it.go(4, 0.5)
        with pytest.raises(InstrumentError, match=f"{named}.*panel"):
            await it.driver.protect(limits(SWITCHED, rates=BANDS))
        await it.heat_switch(True)
        with pytest.raises(InstrumentError, match=named):
            await it.driver.ramp(5, RATE)
        await it.go(0)
        assert (it.climate.field_t, it.violations, await it.ask(query)) == (0, [], stored)


@pytest.mark.parametrize(
    ("model", "setting", "rate"),
    [
        (AMI, "CONF:RAMP:RATE:CURR 1,0.6,30", 0.01),
        (AMI, "CONF:VOLT:LIM 0.1", 0.01),
        (LS625, "LIMIT 55,5,0.01", 0.01),
        (LS625, "RSEGS 1,60,0.01;RSEG 1", 0.01),
        (LS625, "QNCH 1,0.01", 0.009),
    ],
)
@virtual
async def test_h9_a_ramp_down_keeps_to_a_stored_limit_and_tells_its_rate(model, setting, rate):
    async with magnet(model) as it:
        await it.go(2)
        await preset(it, setting)
        assert await it.driver.ramp(0, RATE) == pytest.approx(rate)
        assert (await it.follow(100, every=100)).lead_a == pytest.approx(2 - 100 * rate, abs=0.1)


@pytest.mark.parametrize("model", [AMI, LS625])
@virtual
async def test_h9_a_limit_that_the_cell_tightened_outlasts_a_power_cycle_and_is_not_raised(model):
    async with instrument(model) as it:
        await it.driver.protect(limits(current_a=30))
        it.simulator.power_on()
        with pytest.raises(InstrumentError, match="30 A.*55 A.*raise it at the .*panel"):
            await it.driver.protect(limits())


@pytest.mark.parametrize("model", [AMI, LS625])
@virtual
async def test_h9_the_current_limit_is_not_lowered_below_what_a_persistent_coil_holds(model):
    async with magnet(model, SWITCHED) as it:
        await it.persist(10)
        await it.driver.protect(limits(SWITCHED, current_a=5))
        await it.go(10, 0.5)
        await it.heat_switch(True)
        await it.go(0)
        with pytest.raises(InstrumentError, match="beyond"):
            await it.driver.ramp(6, RATE)
        assert (it.climate.field_t, it.violations) == (0, [])


@pytest.mark.parametrize(
    ("model", "one_fast_segment"),
    [(AMI, "CONF:RAMP:RATE:SEG 1;:CONF:RAMP:RATE:CURR 1,30,55"), (LS625, "RSEGS 1,60,0.5;RSEG 1")],
)
@virtual
async def test_h9_the_cells_own_ramps_leave_no_segment_that_it_would_later_refuse(
    model, one_fast_segment
):
    async with instrument(model) as it:
        await preset(it, one_fast_segment)
        await it.driver.protect(limits(rates=BANDS))
        for up_to_a, rate in BANDS:
            await it.go(up_to_a, rate)
        await it.go(0, 0.03)
        await type(it.driver)(it.driver.link, {}).protect(limits(rates=BANDS))
        table = [number for row in it.climate.magnet.rates[:3] for number in row]
        assert table == pytest.approx([30, 0.08, 45, 0.05, 55, 0.03])
        assert it.violations == []


@virtual
async def test_h9_a_625s_quench_threshold_is_switched_on_or_lowered_but_never_raised():
    for stored, expected in (("0,0.1", 0.7), ("1,5", 0.7), ("1,0.6", 0.6)):
        async with instrument(LS625) as it:
            await preset(it, f"QNCH {stored}")
            await it.driver.protect(limits())
            assert await numbers(it, "QNCH?") == [1, expected]


@virtual
async def test_h9_a_625_accepts_the_threshold_that_it_was_given_for_fast_leads():
    async with instrument(LS625, SWITCHED) as it:
        for _ in range(2):
            await it.driver.protect(limits(SWITCHED, lead_rate_a_per_s=5))
        assert await it.driver.ramp(10, 5) == pytest.approx(5, rel=1e-3)


@virtual
async def test_h9_an_ips120s_coil_constant_is_checked_before_its_first_ramp_starts():
    async with magnet(IPS) as it:
        it.simulator.tesla_per_ampere = 0.1
        with pytest.raises(InstrumentError, match="coil constant"):
            await it.driver.ramp(10, RATE)
        assert not it.climate.ramping


@each_33x
@pytest.mark.parametrize(("stored_k", "expected_k"), [(0, 400), (450, 400), (310, 310)])
@virtual
async def test_h9_each_sensor_keeps_the_tighter_of_its_two_trips(model, stored_k, expected_k):
    async with instrument(model) as it:
        await preset(it, f"TLIMIT B,{stored_k}")
        await it.driver.protect(TRIPS)
        it.simulator.power_on()
        await it.driver.tune(1, gains(model))
        await it.driver.regulate(1, 290, 0.1)
        assert await numbers(it, "TLIMIT? A;TLIMIT? B") == [410, expected_k]


@each_33x
@virtual
async def test_h9_a_trip_below_the_stages_maximum_is_refused_with_the_others_in_place(model):
    async with instrument(model) as it:
        await preset(it, "TLIMIT A,350")
        with pytest.raises(InstrumentError, match="input A is 350 K.* 400 K.*panel"):
            await it.driver.protect(replace(TRIPS, needed_k={"A": 400}))
        assert await numbers(it, "TLIMIT? A;TLIMIT? B") == [350, 400]
        assert [*(await it.driver.read()).heaters] == [1]


@each_33x
@virtual
async def test_h9_no_loop_is_sent_to_a_target_beyond_its_stored_trip(model):
    async with instrument(model) as it:
        await preset(it, "TLIMIT B,310")
        await it.driver.protect(ThermalLimits(TRIPS.sensors, {2: "B"}))
        await it.driver.tune(2, gains(model))
        with pytest.raises(InstrumentError, match="input B is 310 K.* 320 K.*panel"):
            await it.driver.regulate(2, 320, 0.1)


@pytest.mark.parametrize("found_on", [True, False])
@pytest.mark.parametrize(
    ("stored_v", "options", "expected_v"), [(25, {}, 25), (40, {"heater_limit_v": 25}, 25)]
)
@virtual
async def test_h9_an_itc503s_heater_limit_is_never_raised(stored_v, options, expected_v, found_on):
    async with instrument(ITC, options=options) as it:
        for request in ("C3", f"M{stored_v}"):
            await it.ask(request)
        if not found_on:
            await it.driver.off()
        await it.driver.protect(TRIPS)
        for heater_range in (1, 3):
            await it.driver.tune(1, Tuning(3.5, 0.3, 0, heater_range))
        await it.driver.regulate(1, 302, 0.1)
        await it.follow(20)
        assert it.climate.cryostat.loops[1].full_w == pytest.approx(expected_v**2 / 20)


@virtual
async def test_h9_an_itc503_whose_heater_limit_is_below_the_stations_is_refused():
    async with instrument(ITC, options={"heater_limit_v": 30}) as it:
        for request in ("C3", "M20"):
            await it.ask(request)
        with pytest.raises(InstrumentError, match=r"voltage limit is (19\.9|20).* 30 V.*panel"):
            await it.driver.protect(TRIPS)


@pytest.mark.parametrize(
    ("setting", "named"),
    [("VOLT:PROT 12;PROT:STAT ON", "trip is 12 V.* 18 V"), ("CURR 1", "limit is 1 A.* 2 A")],
)
@virtual
async def test_h9_a_plates_supply_keeps_a_tighter_limit_and_does_not_heat(setting, named):
    async with instrument("scpi-supply") as it:
        await preset(it, setting)
        for operation in (lambda: it.driver.protect(18, 2), lambda: it.driver.drive(1)):
            with pytest.raises(InstrumentError, match=f"{named}.*panel"):
                await operation()
        assert not it.climate.heater_on


@virtual
async def test_h9_a_trip_that_is_off_and_a_current_of_zero_are_no_limits():
    async with instrument("scpi-supply") as it:
        await preset(it, "VOLT:PROT 1;:CURR 0")
        await it.driver.protect(18, 2)
        assert await numbers(it, "VOLT:PROT?;PROT:STAT?;:CURR?") == [18, 1, 2]


@virtual
async def test_h9_a_2400s_overvoltage_protection_outlasts_the_drivers_reset():
    async with smu_rig("keithley-2400") as (_, smu, simulator):
        await smu.link.write(":SOUR:VOLT:PROT 20")
        await smu.sweep(spot(0.5))
        with pytest.raises(InstrumentError, match="protection is 20 V.* 30 V.*panel"):
            await smu.sweep(ramp(stop=30))
        await smu.sweep(spot(0.5))
        assert simulator.settings["protection"] == 20


@virtual
async def test_h9_a_2600bs_power_limit_outlasts_the_drivers_reset():
    async with smu_rig("keithley-2600b") as (_, smu, _):
        await smu.connect()
        await smu.link.write("smua.source.limitp = 1e-9")
        trace = (await smu.sweep(spot(1.0)))[1]
        assert [*trace.statuses] == [Status.COMPLIANCE]
        assert float(await smu.link.query("print(smua.source.limitp)")) == 1e-9


@virtual
async def test_a_625_accepts_after_a_restart_the_lead_rate_that_its_threshold_left():
    async with instrument(LS625, SWITCHED) as it:
        fast = limits(SWITCHED, lead_rate_a_per_s=10)
        await it.driver.protect(fast)
        assert await it.driver.ramp(10, 10) == pytest.approx(9.8)
        await type(it.driver)(it.driver.link, {}).protect(fast)


@virtual
async def test_a_625_is_taken_with_the_threshold_that_the_last_release_gave_it():
    async with instrument(LS625, SWITCHED) as it:
        await preset(it, "QNCH 1,5.2")
        await it.driver.protect(limits(SWITCHED, lead_rate_a_per_s=5))
        assert await it.driver.ramp(10, 5) == pytest.approx(5, rel=1e-3)


async def heat(it, heater_range, seconds):
    """Ask for more than any range gives. Returns the last reading of the heater."""
    await it.driver.tune(1, Tuning(3.5, 0.3, 0, heater_range))
    await it.driver.regulate(1, 390, 1)
    await it.follow(seconds)
    return (await it.driver.read()).heaters[1]


@pytest.mark.parametrize(
    ("stored_v", "options", "full_v"),
    [(40, {}, 40), (25, {}, 25), (40, {"heater_limit_v": 25}, 25)],
)
@virtual
async def test_an_itc503s_range_caps_its_power_and_the_units_limit_comes_back(
    stored_v, options, full_v
):
    async with instrument(ITC, options=options) as it:
        for request in ("C3", f"M{stored_v}"):
            await it.ask(request)
        await it.driver.protect(TRIPS)
        loop, station_w = it.climate.cryostat.loops[1], options.get("heater_limit_v", 40) ** 2 / 20
        for heater_range, most_w in ((1, station_w / 100), (2, station_w / 10)):
            assert (await heat(it, heater_range, 60)).fraction > 0.95
            assert loop.power_w == pytest.approx(most_w, rel=0.02)
        await heat(it, 3, 10)
        assert 0.93 * full_v**2 / 20 < loop.full_w <= full_v**2 / 20


@pytest.mark.parametrize("stated", [True, False])
@virtual
async def test_an_itc503_that_was_left_in_a_low_range_is_raised_only_to_a_stated_limit(stated):
    async with instrument(ITC, options={"heater_limit_v": 40} if stated else {}) as it:
        for request in ("C3", "M4"):
            await it.ask(request)
        await it.driver.protect(TRIPS)
        assert (await heat(it, 1, 60)).fault is None
        assert float((await it.ask("R8"))[1:]) == pytest.approx(3.5, rel=0.1)
        heater = await heat(it, 3, 20)
        assert it.climate.cryostat.loops[1].full_w == pytest.approx(80 if stated else 0.8)
        assert heater.fault is None if stated else "heater_limit_v" in heater.fault


@virtual
async def test_a_segment_left_at_a_slower_bands_rate_is_kept_to_and_is_no_conflict():
    async with instrument(AMI) as it:
        for setting in ("CONF:RAMP:RATE:SEG 1", "CONF:RAMP:RATE:CURR 1,1.8,55"):
            await preset(it, setting)
        await it.driver.protect(limits(rates=BANDS))
        assert await it.driver.ramp(10, 0.08) == pytest.approx(0.03)
