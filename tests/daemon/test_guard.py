"""The guard's logic, on the twin in virtual time."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from cell.daemon._guard import GuardState, stand_guard, until_held_up
from cell.instruments import Instruments
from firmware_bridge._internal import Clock
from harness.daemon import operator_of, twin_of, until
from harness.stations import quick_recipe, quick_station, station_from
from tests.support import virtual
from tests.support.fakes import Switches

AT_3_T = quick_recipe(1, extra="[conditions]\ntemperatures = 300\nfields = 3")


class Guard:
    """Starts `stand_guard`, and is its memory."""

    def __init__(self, twin, station, record):
        self.twin, self.station, self.record = twin, station, record
        self.faults, self.events = [], []
        self.task, self.state = None, GuardState()

    def start(self):
        self.instruments = Instruments(self.station.connections(), Clock(), self.twin.transport)
        reports = (
            lambda code, _: self.faults.append(code),
            lambda code, _: self.events.append(code),
        )
        self.task = asyncio.create_task(
            stand_guard(self.station, self.instruments, Clock(), self, *reports, self.state)
        )

    async def cancel(self):
        self.task.cancel()
        await asyncio.wait([self.task])
        await self.instruments.close()

    def load(self):
        return self.record

    def set(self, state):
        self.record = state

    async def save(self, state):
        self.record = state

    async def assert_empties_the_coil(self):
        await asyncio.wait_for(self.task, 3600)
        assert self.twin.state()["field_t"] == pytest.approx(0, abs=0.005)
        assert self.twin.state()["violations"] == []
        assert self.record["state"] == "persistent"


@asynccontextmanager
async def left_at_field(park_after=None):
    text = quick_station(1, climate=True, template="cryomagnet")
    station = station_from(text.replace('"200 K", f', '"310 K", f'))
    recovery = station.recovery.model_copy(update={"park_after": park_after})
    async with twin_of(station) as twin:
        async with operator_of(twin, station) as cell:
            await cell.start(AT_3_T)
            await until(lambda: twin.state()["probes_down"])
            record = cell.writer.recall("coil")
        guard = Guard(twin, station.model_copy(update={"recovery": recovery}), record)
        guard.start()
        try:
            yield guard
        finally:
            await guard.cancel()


@virtual
async def test_h2_a_coil_is_left_alone_until_it_warms_and_is_then_emptied():
    async with left_at_field() as guard:
        await asyncio.sleep(120)
        assert (guard.task.done(), round(guard.twin.state()["field_t"], 2)) == (False, 3)
        guard.twin.inject("coil-hot")
        await guard.assert_empties_the_coil()
        assert guard.faults == ["coil-hot"]


@virtual
async def test_a_coil_is_emptied_when_no_daemon_returns():
    async with left_at_field(park_after=100) as guard:
        await asyncio.sleep(95)
        assert "park" not in guard.events
        await guard.assert_empties_the_coil()
        assert (guard.faults, "park" in guard.events) == ([], True)


@virtual
async def test_h10_a_park_that_is_held_up_says_so_and_still_stands():
    async with left_at_field() as guard:
        guard.state.park_ordered = True
        held_up = asyncio.create_task(until_held_up(guard.state))
        await asyncio.sleep(60)
        assert not held_up.done()
        guard.twin.inject("refuse", "magnet")
        assert "not confirmed empty" in (await asyncio.wait_for(held_up, 60))[0]
        guard.twin.inject("alive", "magnet")
        await guard.assert_empties_the_coil()


@virtual
async def test_h5_a_coil_that_the_guard_cannot_watch_is_emptied():
    async with left_at_field() as guard:
        guard.twin.inject("dead", "thermostat")
        await guard.assert_empties_the_coil()


@virtual
async def test_h2_a_ramp_down_survives_take_overs_that_fail_and_a_supply_that_is_away():
    async with left_at_field(park_after=1) as guard:
        for seconds in (7, 31, 53, 79):
            await asyncio.sleep(seconds)
            await guard.cancel()
            guard.station = guard.station.model_copy(
                update={"recovery": guard.station.recovery.model_copy(update={"park_after": None})}
            )
            guard.start()
        guard.twin.inject("refuse", "magnet")
        await asyncio.sleep(40)
        guard.twin.inject("alive", "magnet")
        await guard.assert_empties_the_coil()
        assert guard.faults == []


@virtual
async def test_h1_a_source_that_stays_away_delays_no_other_that_returns():
    bench, told = Switches(first="hangs", second=KeyError(0)), []
    station = station_from(quick_station())
    reports = pytest.fail, lambda code, _: told.append(code)
    guarding = asyncio.create_task(stand_guard(station, bench, Clock(), None, *reports))
    await asyncio.sleep(2)
    del bench.trouble["second"]
    await asyncio.sleep(1)
    assert (set(bench.done), told) == ({"second", "meter", "heater"}, ["unsafe", "guard"])
    bench.trouble.clear()
    await asyncio.wait_for(guarding, 31)
    assert "prober" in bench.done
