"""What the drivers of a hot plate's supply and ohmmeter must do."""

import asyncio
import math
from contextlib import suppress

import pytest

from firmware_bridge import IdentityError, InstrumentError, LinkError
from firmware_bridge.roles import SupplyReading
from firmware_bridge.sim._simulator import REPLY_FAULTS
from firmware_bridge.sim.instruments._scpi_plate import pt100_ohm
from tests.support import virtual
from tests.support.climate import instrument, models

supplies = pytest.mark.parametrize("model", models("supply"))
ohmmeters = pytest.mark.parametrize("model", models("ohmmeter"))
ROOM_OHM = pytest.approx(108.51, abs=0.01)


@supplies
@virtual
async def test_the_supply_drives_only_within_its_limits(model):
    async with instrument(model) as it:
        with pytest.raises(InstrumentError, match="protect it first"):
            await it.driver.drive(1)
        await it.driver.protect(18, 2)
        assert not it.climate.heater_on
        assert await it.driver.drive(8) == SupplyReading(True, 8, 1)
        assert await it.driver.drive(18) == SupplyReading(True, 16, 2)
        with pytest.raises(InstrumentError, match="outside"):
            await it.driver.drive(19)
        it.twin.inject("heater-open")
        assert (await it.driver.drive(8)).current_a == 0
        with pytest.raises(InstrumentError, match="current limit is 2 A"):
            await it.driver.protect(18, 3)


@supplies
@virtual
async def test_off_works_on_a_fresh_driver_after_a_cancel_at_any_point(model):
    async with instrument(model) as it:
        await it.driver.protect(20, 2.5)
        for step in range(15):
            with suppress(TimeoutError):
                async with asyncio.timeout(step * 0.002):
                    await it.driver.drive(10)
            await type(it.driver)(it.driver.link, {}).off()
            await it.sleep(1)
            assert not it.climate.heater_on


@supplies
@virtual
async def test_after_a_power_cycle_the_output_waits_for_its_limits(model):
    async with instrument(model) as it:
        await it.driver.protect(20, 1)
        await it.driver.drive(16)
        it.simulator.power_on()
        it.twin.inject("error-queue")
        assert not (await it.driver.drive(16)).on
        assert await it.driver.drive(16) == SupplyReading(True, 8, 1)


@supplies
@pytest.mark.parametrize("fault", REPLY_FAULTS)
@virtual
async def test_the_supply_recovers_from_a_link_fault(model, fault):
    async with instrument(model) as it:
        await it.driver.protect(20, 2.5)
        await it.driver.drive(4)
        it.twin.inject(fault)
        with pytest.raises(LinkError):
            await it.driver.drive(6)
        assert await it.driver.drive(8) == SupplyReading(True, 8, 1)


@ohmmeters
@pytest.mark.parametrize("fault", [*REPLY_FAULTS, None])
@virtual
async def test_the_ohmmeter_recovers_from_a_link_fault_or_an_unnoticed_power_cycle(model, fault):
    async with instrument(model) as it:
        await it.driver.resistance()
        it.twin.inject(fault) if fault else it.simulator.power_on()
        with pytest.raises(LinkError):
            await it.driver.resistance()
        assert await it.driver.resistance() == ROOM_OHM


@ohmmeters
@pytest.mark.parametrize(("fault", "ohms"), [("sensor-open", math.inf), ("sensor-short", 0)])
@virtual
async def test_a_broken_pt100_reads_as_open_or_short(model, fault, ohms):
    async with instrument(model) as it:
        it.twin.inject(fault)
        assert await it.driver.resistance() == ohms


@virtual
async def test_a_reading_and_a_drive_fit_in_a_tenth_of_a_second():
    async with instrument("scpi-supply") as supply, instrument("scpi-dmm") as meter:
        await supply.driver.protect(20, 2.5)
        start = supply.twin.bench.clock.now()
        for _ in range(10):
            await meter.driver.resistance()
            await supply.driver.drive(5)
        assert supply.twin.bench.clock.now() - start < 0.7


@pytest.mark.parametrize("model", ["scpi-supply", "scpi-dmm"])
@virtual
async def test_the_identity_option_refuses_another_instrument(model):
    async with instrument(model, options={"identity": "E3633A"}) as it:
        with pytest.raises(IdentityError):
            await it.driver.connect()
        it.simulator.identity = "HEWLETT-PACKARD,E3633A,0,1.7-5.0-1.0"
        assert await it.driver.connect() == it.simulator.identity


async def test_both_work_over_sockets():
    async with instrument("scpi-supply", speed=10) as it:
        await it.driver.protect(20, 2.5)
        assert await it.driver.drive(8) == SupplyReading(True, 8, 1)
    async with instrument("scpi-dmm", speed=10) as it:
        assert await it.driver.resistance() == ROOM_OHM


@pytest.mark.parametrize(("celsius", "ohms"), [(-100, 60.26), (100, 138.51), (200, 175.86)])
def test_the_pt100_follows_the_table_of_iec_60751(celsius, ohms):
    assert pt100_ohm(celsius + 273.15) == pytest.approx(ohms, abs=0.005)
