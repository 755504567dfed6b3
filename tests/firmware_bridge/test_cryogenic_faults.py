"""Controllers and supplies that are strict, faulty or free in how they write their numbers."""

import asyncio

import pytest

from firmware_bridge import InstrumentError, LinkError
from firmware_bridge.roles import Activity
from tests.support import virtual
from tests.support.climate import (
    RATE,
    SWITCHED,
    gains,
    instrument,
    magnet,
    models,
    thermostat,
)
from tests.support.smu import cancel, watch_requests

LS336, LS625 = "lakeshore-336", "lakeshore-625"
ITC, IPS, MERCURY = "oxford-itc503", "oxford-ips120", "oxford-mercury-ips"
SERIAL = "/dev/ttyUSB0"  # in memory


@virtual
async def test_a_lake_shore_loses_a_hasty_message_and_the_driver_sends_none():
    async with thermostat(LS336) as it:
        it.simulator.silence_s = 0.05
        await it.sleep(1)
        await it.driver.link._send(b"MOUT 2,1\r\nMOUT 2,2\r\n")
        assert await it.ask("MOUT? 2;*ESR?") == "+001.00;032"
        await it.driver.regulate(1, 290, 0.1)
        await it.sleep(1)
        poll = asyncio.create_task(it.driver.read())
        await it.sleep(0.005)
        await cancel(poll)
        await it.driver.off()
        assert not it.climate.heater_on
        assert await it.driver.errors() == []


@virtual
async def test_a_new_query_cancels_a_lake_shore_s_unread_reply():
    async with magnet(LS625) as it:
        it.simulator.cancels_unread = True
        await it.driver.link._send(b"RDGI?\r\n*ESR?\r\n")
        assert await it.driver.link.read() == "004"
        it.simulator.inject("late-reply")
        with pytest.raises(LinkError, match="waited"):
            await it.driver.read()
        assert (await it.go(1)).lead_a == 1
        assert await it.driver.errors() == ["query error"]


@virtual
async def test_a_33x_s_shorted_heater_is_cut_and_named_and_will_not_come_on():
    async with thermostat(LS336) as it:
        it.simulator.short_heater("1")
        heater = (await it.follow(2)).heaters[1]
        assert (heater.on, heater.fault) == (False, "short circuit")
        with pytest.raises(InstrumentError, match="RANGE 1"):
            await it.driver.regulate(1, 300, 0.1)
        assert await it.ask("HTRST? 1;HTRST? 1") == "2;0"


@pytest.mark.parametrize(
    ("span", "status", "fault"),
    [
        (None, "001", "invalid reading"),
        ((310, 500), "016", "below its curve"),
        ((1.4, 100), "032", "above its curve"),
    ],
)
@virtual
async def test_a_33x_input_off_its_curve_reads_0_k_and_is_not_regulated_on(span, status, fault):
    async with thermostat(LS336) as it:
        it.simulator.curves = {"A": span}
        assert await it.ask("KRDG? A;RDGST? A") == f"+000.000;{status}"
        assert (await it.driver.read()).sensor_faults == {"A": fault}
        with pytest.raises(InstrumentError, match="no valid reading"):
            await it.driver.regulate(1, 77, 0.1)


@virtual
async def test_a_625_over_75_degrees_stops_a_ramp_up_and_still_ramps_down():
    async with magnet(LS625) as it:
        await it.driver.ramp(10, RATE)
        await it.sleep(25)
        it.simulator.warm_to(76)
        reading = await it.follow(25, every=25)
        assert (reading.lead_a, reading.warning) == (pytest.approx(2, abs=0.05), "over 75 degC")
        for target_a in (10, -1):
            with pytest.raises(InstrumentError, match="over 75 degC"):
                await it.driver.ramp(target_a, RATE)
        assert await it.ask("SETI 10;*ESR?") == "016"
        assert (await it.go(0)).lead_a == 0


@virtual
async def test_the_625_s_latched_errors_outlast_their_cause_and_are_not_taken_for_present_ones():
    async with magnet(LS625) as it:
        it.simulator.warm_to(76)
        it.simulator.warm_to(40)
        assert (await it.driver.read()).fault is None
        assert await it.ask("ERST?;ERSTR?;ERSTR?") == "000,000,000;000,008,000;000,000,000"
        it.simulator.warm_to(81)
        it.simulator.warm_to(40)
        assert await it.ask("ERCL;ERST?") == "001,000,000"


@pytest.mark.parametrize(
    ("model", "word", "bits", "fault"),
    [
        (LS625, "hardware_errors", [1], "low line voltage"),
        (LS625, "hardware_errors", [2, 3], "output over-"),
        (LS625, "hardware_errors", [4, 5], "failure"),
        (MERCURY, "fault_bits", [1, 2, 3, 12, 13, 14], "over temperature"),
        (MERCURY, "fault_bits", [4, 5, 6, 7, 15, 16, 17], "hardware fault"),
    ],
)
@virtual
async def test_a_supply_with_a_hardware_fault_raises_no_field(model, word, bits, fault):
    async with magnet(model) as it:
        for bit in bits:
            setattr(it.simulator, word, 1 << bit)
            with pytest.raises(InstrumentError, match=f"will not raise the field.*{fault}"):
                await it.driver.ramp(1, RATE)
        assert not it.climate.ramping


@pytest.mark.parametrize("model", [ITC, IPS])
@pytest.mark.parametrize("fails", [True, False])
@virtual
async def test_an_oxford_unit_is_reached_whether_or_not_the_first_read_fails(model, fails):
    async with instrument(model, address=SERIAL) as it:
        it.simulator.first_read_fails = fails
        wire = it.twin.transport(it.twin.connections[0], None)
        await wire.open()
        await wire.send(b"V\r")
        assert bool(await wire.receive(1)) != fails
        assert await it.driver.connect() == it.simulator.version
        assert await it.driver.parameter(0) == (300 if model == ITC else 0)


@virtual
async def test_an_oxford_unit_whose_version_is_lost_is_not_called_another_model():
    async with instrument(ITC, address=SERIAL) as it:
        it.simulator.intercept = lambda request: request == "V"
        with pytest.raises(LinkError, match="answered X but not V"):
            await it.driver.connect()


@virtual
async def test_the_itc503_s_silent_cut_out_is_named_and_lasts_until_a_power_cycle():
    async with thermostat(ITC) as it:
        it.simulator.cut_out_above(302)
        await it.driver.regulate(1, 305, 0.05)
        assert "cut-out" in (await it.follow(300, every=20)).heaters[1].fault
        await it.driver.regulate(1, 290, 0.05)
        assert it.climate.cryostat.loops[1].full_w == 0
        it.simulator.power_on()
        await it.driver.tune(1, gains(ITC))
        await it.driver.regulate(1, 290, 0.05)
        heater = (await it.follow(100, every=20)).heaters[1]
        assert (heater.fraction > 0, heater.fault) == (True, None)


@virtual
async def test_an_ips120_that_powers_up_clamped_stays_so_until_it_is_reset():
    async with magnet(IPS) as it:
        it.simulator.power_on()
        await it.driver.hold()
        assert (await it.driver.read()).activity is Activity.CLAMPED
        with pytest.raises(InstrumentError, match="clamped"):
            await it.driver.ramp(1, RATE)
        await it.driver.reset()
        assert (await it.go(1)).lead_a == 1


@virtual
async def test_the_mercury_refuses_a_line_over_1024_bytes_and_the_driver_s_are_shorter():
    async with magnet(MERCURY) as it:
        request = "SET:DEV:GRPZ:PSU:SIG:CSET:1."
        assert (await it.ask(request.ljust(1023, "0"))).endswith(":VALID")
        assert await it.ask(request.ljust(1024, "0")) == "INVALID"
        seen = watch_requests(it.simulator)
        await it.go(-1 / 3)
        assert max(map(len, seen)) < 1024


async def forms_of_reply(it, request):
    return {await it.ask(request) for _ in range(12)}


@pytest.mark.parametrize("model", models("magnet"))
@virtual
async def test_a_supply_s_numbers_are_read_in_any_form(model):
    zero = {LS625: "RDGI?", IPS: "R2", MERCURY: "READ:DEV:GRPZ:PSU:SIG:CURR"}
    async with magnet(model, SWITCHED) as it:
        it.simulator.varies_numbers = True
        assert len(await forms_of_reply(it, zero.get(model, "CURR:SUPP?"))) > 4
        await it.driver.connect()
        await it.persist(-1.25)
        reading = await it.driver.read()
        assert (reading.lead_a, reading.stored_a) == (0, -1.25)


@pytest.mark.parametrize("model", models("thermostat"))
@virtual
async def test_a_controller_s_numbers_are_read_in_any_form(model):
    async with thermostat(model) as it:
        it.simulator.varies_numbers = True
        assert len(await forms_of_reply(it, "R10" if model == ITC else "MOUT? 1")) > 4
        await it.driver.regulate(1, 298.5, 0.1)
        reading = await it.follow(200, every=20)
        assert reading.heaters[1].setpoint_k == 298.5
        assert reading.temperatures_k["A"] == pytest.approx(298.5, abs=0.1)
