"""An order or an alarm that meets other trouble is not lost."""

import asyncio
import sqlite3
from contextlib import closing, contextmanager
from dataclasses import replace

import pytest

from cell.twin._dry_run import daemon_on, running
from harness.daemon import Operator, operator_of, twin_of, until, virtual_cell
from harness.stations import (
    in_field,
    magnet_station,
    quick_recipe,
    quick_station,
    station_from,
)
from tests.support import virtual


@contextmanager
def locked(cell, path):
    cell.writer.database.execute("PRAGMA busy_timeout = 0")
    with closing(sqlite3.connect(path, isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        yield


async def measuring(cell, recipe):
    await cell.start(recipe)
    await until(lambda: cell.twin.state()["outputs_on"], step_s=0.002)
    await cell.machine.cell.writes.flush()


def is_empty(twin):
    return abs(twin.state()["field_t"]) < 2e-3


@virtual
async def test_w2_a_yield_alarm_during_a_pause_for_the_database_still_calls_a_person(tmp_path):
    strict = "[alarms]\nfailures_in_a_row = 1\n[retest]\nrecontact = 0\nremeasure = 0"
    slow = quick_recipe(extra=strict).replace('"50 mV" }', '"50 mV", delay = 2 }')
    slow = slow.replace('high = "540 mV"', 'high = "351 mV"')
    async with virtual_cell(quick_station(), tmp_path / "cell.db") as cell:
        await measuring(cell, slow)
        with locked(cell, tmp_path / "cell.db"):
            cell.machine.events.event("daemon", "note", "something to write")
            await cell.reach("paused")
        await asyncio.sleep(300)
        assert cell.events("alarm")[:2] == ["storage", "failures-in-a-row"]
        status = await cell.ask("status")
        assert (status["waiting_code"], status["done"]) == ("failures-in-a-row", 1)


@virtual
async def test_a_fault_parks_by_itself_although_the_disk_takes_nothing(tmp_path):
    station = magnet_station().replace('park_after = "30 min"', "park_after = 20")
    async with virtual_cell(station, tmp_path / "cell.db") as cell:
        await measuring(cell, in_field(0.3))
        with locked(cell, tmp_path / "cell.db"):
            cell.machine.latch("exception", "a bug")
            await until(lambda: is_empty(cell.twin), 600)
        assert (await cell.reach("fault"))["fault_code"] == "exception"
        cell.assert_safe()


@virtual
async def test_h10_a_park_that_reaches_a_daemon_while_it_ends_empties_the_coil():
    async with virtual_cell(magnet_station()) as cell:
        await measuring(cell, in_field(0.3))
        cell.twin.inject("refuse", "smu")
        cell.machine.close()
        await until(lambda: cell.machine.recovery.unconfirmed and not cell.machine.securing)
        await asyncio.sleep(1)
        await cell.ask("park")
        await until(lambda: is_empty(cell.twin), 600)


@pytest.mark.parametrize("remembered_a", [None, 0.0])
@virtual
async def test_h7_a_daemon_stays_for_a_coil_whose_supply_has_forgotten_it(tmp_path, remembered_a):
    station = station_from(magnet_station())
    async with twin_of(station) as twin:
        async with operator_of(twin, station, tmp_path / "cell.db") as cell:
            await measuring(cell, in_field(0.3))
        twin.inject("refuse", "lcr")
        async with daemon_on(twin, station, tmp_path / "cell.db") as daemon:
            supply = daemon.machine.cell.instruments.plant.magnet
            read = supply.read

            async def forgetful():
                return replace(await read(), stored_a=remembered_a)

            supply.read = forgetful
            async with running(daemon):
                await Operator(twin, daemon).reach("fault")
                twin.inject("alive", "lcr")


@virtual
async def test_h7_a_coil_that_shows_itself_late_in_the_start_is_watched():
    station = station_from(magnet_station())
    async with twin_of(station) as twin:
        async with operator_of(twin, station) as cell:
            await measuring(cell, in_field(0.3))
        twin.inject("refuse", "magnet")
        twin.inject("dead", "smu")
        asyncio.get_running_loop().call_later(5, twin.inject, "alive", "magnet")
        async with operator_of(twin, station) as cell:  # which has no record of the coil
            twin.inject("alive", "smu")
            await until(lambda: cell.machine.cell.environment.answers, 60)
            assert (await cell.ask("status"))["temperature_k"] == pytest.approx(300, abs=1)
