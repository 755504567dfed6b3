"""The GPIB path of the VISA transport, with two instruments on one board."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager

import pytest

from firmware_bridge import LinkError
from firmware_bridge._internal import Cables, Clock, Connection, make_drivers
from firmware_bridge.sim import Twin
from tests.support.mock_visa import MockVisa
from tests.support.smu import (
    DIODE,
    GPIB,
    bench_spec,
    cancel,
    ramp,
    start_long_sweep,
    true_currents,
    until,
)

OTHER = "GPIB0::24::INSTR"
FAMILIES = ["keysight-b1500a", "agilent-4156", "keithley-2400", "keithley-2600b"]


@asynccontextmanager
async def board(model, speed=50, plugged=(GPIB, OTHER)):
    visa, clock = MockVisa(), Clock(speed)
    connections = [
        Connection("smu", model, GPIB, visa_library=visa),
        Connection("other", "keithley-2400", OTHER, visa_library=visa),
    ]
    twin = Twin(connections, bench_spec(DIODE), clock)
    async with twin.running(), AsyncExitStack() as stack:
        for connection in connections:
            if connection.address in plugged:
                visa.plug_in(connection.address, twin.simulators[connection.name])
        drivers = make_drivers(connections, clock, Cables())
        for driver in drivers.values():
            stack.push_async_callback(driver.close)
        yield twin, visa, drivers["smu"], drivers["other"]
    assert visa.collisions == 0


@pytest.mark.parametrize("model", FAMILIES)
async def test_a_long_sweep_leaves_the_bus_to_the_other_instrument(model):
    async with board(model) as (twin, visa, smu, other):
        await other.connect()
        sweep = await start_long_sweep(twin, smu)
        visa.calls.clear()
        for _ in range(5):
            assert await other.errors() == []
        between = [call for call in visa.calls if call[0] == GPIB]
        assert len(between) <= len(visa.calls) - len(between) + 2
        # Only a read that finds nothing to take uses the time that it is allowed.
        waits = [allowed for _, kind, moved, allowed in between if kind == "read" and not moved]
        assert max(waits, default=0) <= 0.01
        assert not sweep.done()
        await cancel(sweep)
        await asyncio.gather(smu.off(), other.errors())
        assert (GPIB, "clear") in [call[:2] for call in visa.calls]
        assert not twin.bench.circuit.outputs_on


async def test_a_b1500a_is_only_polled_between_its_trigger_and_its_data():
    async with board("keysight-b1500a", speed=200) as (_, visa, smu, _):
        sweep = ramp(points=601)
        values = (await smu.sweep(sweep))[1].values
        assert values == pytest.approx(true_currents(sweep.levels()), rel=2e-3)
        trigger = [moved for _, _, moved, _ in visa.calls].index(b"XE\r\n")
        kinds = [kind for _, kind, _, _ in visa.calls[trigger + 1 :]]
        assert kinds == ["poll"] * kinds.count("poll") + ["read"] * 6
        assert max(len(moved) for _, _, moved, _ in visa.calls) == 4096


async def test_a_reply_that_pauses_for_longer_than_a_slice_loses_no_byte():
    async with board("keithley-2400") as (twin, _, smu, _):
        await smu.connect()
        reading = asyncio.create_task(smu.link.read())
        twin.simulators["smu"].reply("-1.2", end=b"")
        await asyncio.sleep(0.05)
        twin.simulators["smu"].reply("5E-03")
        assert await reading == "-1.25E-03"


async def test_a_reply_that_breaks_off_is_a_fault_and_the_link_recovers(monkeypatch):
    monkeypatch.setattr("firmware_bridge.links._visa._LONGEST_STALL_S", 0.02)
    async with board("keithley-2400") as (twin, _, smu, _):
        await smu.connect()
        twin.inject("partial-reply")
        with pytest.raises(LinkError, match="smu: GPIB0::17::INSTR: VI_ERROR_TMO"):
            await smu.link.query(":SENS:CURR:PROT?")
        monkeypatch.undo()
        assert float(await smu.link.query(":SENS:VOLT:PROT?")) == 21


async def test_a_cancelled_read_keeps_the_bus_until_its_call_returns():
    async with board("keithley-2400") as (_, visa, smu, other):
        await asyncio.gather(smu.connect(), other.connect())
        for _ in range(3):
            reading = asyncio.create_task(smu.link.read())
            visa.calls.clear()
            await until(lambda: [call for call in visa.calls if call[1:3] == ("read", b"")])
            await cancel(reading)
            assert await other.errors() == []


async def test_an_absent_instrument_is_named_and_spares_the_other():
    async with board("keithley-2400", plugged=[OTHER]) as (_, _, smu, other):
        with pytest.raises(LinkError, match="smu: GPIB0::17::INSTR: VI_ERROR_NLISTENERS"):
            await smu.connect()
        assert "MODEL 2400" in await other.connect()


async def test_a_missing_visa_library_is_a_link_error(tmp_path):
    connection = Connection("smu", "keithley-2400", GPIB, visa_library=str(tmp_path / "visa.so"))
    smu = make_drivers([connection], Clock(), Cables())["smu"]
    with pytest.raises(LinkError, match="visa.so"):
        await smu.connect()
    await smu.close()
