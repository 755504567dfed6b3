"""What every temperature controller's driver must do."""

import asyncio
from contextlib import suppress

import pytest

from firmware_bridge import IdentityError, InstrumentError, LinkError
from firmware_bridge.roles import ThermalLimits
from firmware_bridge.sim._simulator import REPLY_FAULTS
from tests.support import virtual
from tests.support.climate import TRIPS, gains, instrument, models, thermostat

pytestmark = pytest.mark.parametrize("model", models("thermostat"))


@virtual
async def test_connecting_and_protecting_leave_a_running_loop_alone(model):
    async with thermostat(model) as it:
        await it.sleep(3600)
        reading = await it.driver.read()
        assert reading.temperatures_k["A"] == pytest.approx(300, abs=0.01)
        assert reading.heaters[1].on
        assert not reading.restarted


@virtual
async def test_it_cools_to_77_k_at_the_rate_asked_and_settles(model):
    async with thermostat(model) as it:
        await it.driver.regulate(1, 77, 10 / 60)
        start = it.twin.bench.clock.now()
        reading = await it.follow(600, every=3)
        expected_k = 300 - (it.twin.bench.clock.now() - start) / 6
        assert reading.heaters[1].ramping
        assert reading.heaters[1].setpoint_k == pytest.approx(expected_k, abs=0.1)
        assert it.climate.temperature_k == pytest.approx(expected_k, abs=1)
        reading = await it.follow(738 + 120, every=3)
        assert not reading.heaters[1].ramping
        assert it.climate.temperature_k == pytest.approx(77, abs=0.01)
        assert it.violations == []


@virtual
async def test_the_heater_fraction_is_of_power(model):
    full_w = {"lakeshore-336": 100, "lakeshore-335": 75, "oxford-itc503": 80}[model]
    async with thermostat(model) as it:
        fraction = (await it.driver.read()).heaters[1].fraction
        assert fraction * full_w == pytest.approx(15, rel=0.01)


@virtual
async def test_a_ramp_starts_from_the_temperature_and_not_the_old_setpoint(model):
    async with thermostat(model) as it:
        await it.driver.off()
        await it.sleep(400)
        cooled_k = it.climate.temperature_k
        await it.driver.regulate(1, 300, 1 / 60)
        assert cooled_k < 220
        assert (await it.driver.read()).heaters[1].setpoint_k == pytest.approx(cooled_k, abs=0.5)


@virtual
async def test_off_needs_no_connect_and_tuning_does_not_undo_it(model):
    async with instrument(model) as it:
        await it.driver.off()
        assert not it.climate.heater_on
        await it.driver.tune(1, gains(model))
        assert not it.climate.heater_on


@virtual
async def test_off_works_after_a_cancel_at_any_point_of_regulate(model):
    async with thermostat(model) as it:
        for step in range(25):
            with suppress(TimeoutError):
                async with asyncio.timeout(step * 0.033):
                    await it.driver.regulate(1, 310, 0.1)
            await it.driver.off()
            await it.sleep(1)
            assert not it.climate.heater_on


@virtual
async def test_off_raises_when_the_heater_stays_on(model):
    async with thermostat(model) as it:
        it.simulator.obey = lambda *_: None
        it.simulator.cryostat.loops[1].set_range = lambda *_: None
        with pytest.raises(InstrumentError):
            await it.driver.off()


@virtual
async def test_the_trip_cuts_the_heater(model):
    async with thermostat(model) as it:
        await it.driver.protect(ThermalLimits({"A": 305}, {1: "A"}))
        await it.driver.regulate(1, 320, 0.1)
        assert not (await it.follow(70)).heaters[1].on
        assert it.climate.temperature_k < 305


@pytest.mark.parametrize("fault", ["sensor-open", "sensor-short"])
@virtual
async def test_a_broken_sensor_gives_no_temperature_and_no_heating(model, fault):
    async with thermostat(model) as it:
        it.twin.inject(fault)
        reading = await it.follow(1)
        assert list(reading.sensor_faults) == ["A"]
        assert list(reading.temperatures_k) == ["B"]
        with pytest.raises(InstrumentError, match="no valid reading"):
            await it.driver.regulate(1, 300, 0.1)
        assert not it.climate.cryostat.loops[1].on


@pytest.mark.parametrize("fault", REPLY_FAULTS)
@virtual
async def test_a_link_fault_raises_and_the_ramp_goes_on(model, fault):
    async with thermostat(model, address="ASRL1::INSTR") as it:
        await it.driver.regulate(1, 298, 0.1)
        it.twin.inject(fault)
        with pytest.raises(LinkError):
            await it.driver.read()
        await it.driver.connect()
        assert (await it.follow(120, every=3)).temperatures_k["A"] == pytest.approx(298, abs=0.02)


@virtual
async def test_a_power_cycle_is_told_once_and_regulate_restores_the_settings(model):
    async with thermostat(model) as it:
        it.simulator.power_on()  # as on GPIB, where no connection drops
        reading = await it.driver.read()
        assert reading.restarted
        assert not reading.heaters[1].on
        assert not (await it.driver.read()).restarted
        await it.driver.regulate(1, 300, 0.1)
        assert (await it.follow(120, every=3)).temperatures_k["A"] == pytest.approx(300, abs=0.02)
        assert model == "oxford-itc503" or it.climate.cryostat.trips == TRIPS.sensors


@virtual
async def test_old_errors_do_not_spoil_a_command(model):
    async with thermostat(model) as it:
        it.twin.inject("error-queue")
        await it.driver.regulate(1, 299, 0.1)
        assert bool(await it.driver.errors()) == model.startswith("lakeshore")
        assert await it.driver.errors() == []


@virtual
async def test_it_refuses_an_input_that_it_lacks_and_a_loop_without_a_trip(model):
    async with instrument(model) as it:
        with pytest.raises(InstrumentError, match="has inputs"):
            await it.driver.protect(ThermalLimits({"E": 400}, {}))
        with pytest.raises(InstrumentError, match="protect it first"):
            await it.driver.regulate(1, 310, 0.1)


@virtual
async def test_another_model_is_refused(model):
    async with instrument(model) as it:
        it.simulator.identity = it.simulator.version = "LSCI,MODEL340,1,1.0"
        with pytest.raises(IdentityError):
            await it.driver.connect()


async def test_it_regulates_over_a_socket(model):
    async with thermostat(model, speed=200) as it:
        await it.driver.regulate(1, 298, 0.1)
        while abs((await it.follow(5, every=5)).temperatures_k["A"] - 298) > 0.02:
            pass
        await it.driver.off()
        assert not it.climate.heater_on
