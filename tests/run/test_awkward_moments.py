"""Commands, faults and endings that arrive at the worst moment."""

import asyncio
import sqlite3

import pytest

from cell._errors import InputError, UnavailableError
from cell.daemon._crash import crash_note
from cell.store import Selection
from cell.twin._dry_run import daemon_on
from harness.daemon import operator_of, twin_of, until, virtual_cell
from harness.stations import (
    in_field,
    magnet_station,
    quick_recipe,
    quick_station,
    station_from,
)
from tests.support import virtual

ONE_DIE = quick_recipe(1)


def states(cell):
    return [run.state for run in cell.writer.runs(Selection())]


def fill_disk(cell, monkeypatch):
    def refuse():
        raise sqlite3.OperationalError("database or disk is full")

    monkeypatch.setattr(cell.machine.cell.writes.writer, "transaction", refuse)


@virtual
async def test_a_driver_that_hangs_does_not_leave_the_plate_heating():
    async with virtual_cell(
        quick_station(1, climate=True, template="hotplate", recovery="ride_through = 0")
    ) as cell:
        await cell.start(quick_recipe(1, extra="[conditions]\ntemperatures = 330"))
        await until(lambda: cell.twin.state()["temperature_k"] > 300)
        cell.machine.cell.instruments.plant.ohmmeter.resistance = asyncio.Future
        assert "hung" in (await cell.reach("fault"))["fault"]
        assert not cell.twin.state()["heater_on"]
        assert cell.twin.state()["temperature_k"] < 330


@virtual
async def test_a_source_that_comes_back_is_switched_off_with_nobody_there():
    async with virtual_cell(quick_station(recovery="ride_through = 0")) as cell:
        await cell.start(quick_recipe())
        await until(lambda: cell.twin.state()["outputs_on"], step_s=0.002)
        cell.twin.inject("dead", "smu")
        await cell.reach("fault")
        await asyncio.sleep(200)
        assert cell.twin.state()["outputs_on"]
        cell.twin.inject("alive", "smu")
        await asyncio.sleep(30)
        cell.assert_safe()
        assert (cell.machine.state, cell.events("alarm").count("unsafe")) == ("fault", 2)


@virtual
async def test_a_ramp_that_could_not_be_held_is_held_once_the_supply_is_back():
    async with virtual_cell(magnet_station(recovery="ride_through = 0")) as cell:
        await cell.start(in_field(11))
        await until(lambda: cell.twin.state()["field_t"] > 0.3)
        cell.twin.inject("dead", "magnet")
        await cell.reach("fault")
        cell.twin.inject("alive", "magnet")
        field_t = cell.twin.state()["field_t"]
        await asyncio.sleep(200)
        assert cell.twin.state()["field_t"] == pytest.approx(field_t, abs=0.15)
        cell.assert_safe()


@virtual
async def test_the_operator_can_overrule_two_memories_of_a_field_but_must_say_so_twice():
    async with virtual_cell(magnet_station()) as cell:
        await cell.start(in_field(1))
        await until(lambda: cell.machine.job.sequencer.measuring)
        await cell.ask("abort")
        cell.twin.bench.climate.magnet.coil.current_a = 0.0  # it has been warm meanwhile
        with pytest.raises(UnavailableError, match="agree on 1.0000 T, so the field is now in"):
            await cell.ask("reset", persistent_field="0 T")
        assert "in doubt" in (await cell.reach("fault"))["fault"]
        status = await cell.ask("reset", persistent_field="0 T")
        assert (status["state"], status["field_t"]) == ("idle", 0.0)
        cell.assert_safe()


@virtual
async def test_an_abort_does_not_erase_a_stuck_switch():
    async with virtual_cell(magnet_station()) as cell:
        magnet = cell.twin.bench.climate.magnet
        cell.twin.inject("switch-stuck")
        await cell.start(in_field(3))
        await until(lambda: magnet.lead_a > 0.1)
        await until(lambda: magnet.target_a < 1, step_s=0.02)
        await cell.ask("abort")
        assert "switch cold with its heater on" in (await cell.reach("fault", "idle"))["fault"]


@virtual
async def test_an_ending_signal_waits_for_a_protective_ramp_down():
    station = station_from(magnet_station("wafer"))
    async with twin_of(station) as twin:
        async with operator_of(twin, station) as cell:
            await cell.start(in_field(7))
            await until(lambda: twin.state()["field_t"] > 6.5)
            twin.inject("coil-hot")
            await until(lambda: cell.machine.cell.environment.emptying)
        assert twin.state()["field_t"] == pytest.approx(0, abs=2e-3)
        cell.assert_safe()


@virtual
async def test_a_restart_watches_the_coil_at_once_and_a_quench_meanwhile_drops_the_queue(tmp_path):
    station = station_from(magnet_station())
    async with twin_of(station) as twin:
        async with operator_of(twin, station, tmp_path / "cell.db") as cell:
            for _ in range(2):
                await cell.start(in_field(3))
            await until(lambda: twin.state()["field_t"] > 0.5)
        twin.inject("dead", "prober")
        async with daemon_on(twin, station, tmp_path / "cell.db") as daemon:
            starting = asyncio.create_task(daemon.run())
            await asyncio.sleep(5)
            assert not daemon.ready.is_set()
            twin.inject("quench")
            await asyncio.sleep(3)
            assert daemon.machine.fault.load()["code"] == "quench"
            assert not daemon.machine.runs.queue
            starting.cancel()
            await asyncio.wait([starting])


@virtual
async def test_no_other_reason_to_wait_hides_the_request_for_a_wafer(monkeypatch):
    async with virtual_cell(quick_station(1)) as cell:
        for wafer in ("01", "02"):
            await cell.start(ONE_DIE, wafer=wafer)
        await cell.reach("paused")
        fill_disk(cell, monkeypatch)
        await cell.ask("pause")
        monkeypatch.undo()
        await asyncio.sleep(3)
        assert (await cell.ask("status"))["waiting"].startswith("Load wafer 02")


@virtual
async def test_once_a_wafer_was_asked_for_the_earlier_one_is_not_taken_to_be_there():
    async with virtual_cell(quick_station(1)) as cell:
        for wafer in ("01", "02", "01"):
            await cell.start(ONE_DIE, wafer=wafer)
        await cell.reach("paused")
        await cell.ask("abort")
        assert (await cell.ask("resume"))["waiting"].startswith("Load wafer 01")


@virtual
async def test_a_start_meant_for_the_queue_asks_for_its_wafer_if_the_run_ends_meanwhile():
    async with virtual_cell(quick_station(1)) as cell:
        await cell.start(ONE_DIE, wafer="01")
        prepare = cell.machine.prepare

        async def slowly(*arguments):
            await until(lambda: cell.machine.job is None)
            return await prepare(*arguments)

        cell.machine.prepare = slowly
        await cell.start(ONE_DIE, wafer="02")
        assert (await cell.ask("status"))["waiting"].startswith("Load wafer 02")


@virtual
async def test_a_pause_in_the_last_device_holds_and_a_stop_while_parking_holds_the_queue():
    async with virtual_cell(magnet_station()) as cell:
        for _ in range(2):
            await cell.start(in_field(0.3))
        sequencer = cell.machine.job.sequencer
        await until(lambda: sequencer.measuring and sequencer.step.number == 1)
        await cell.ask("pause")
        await asyncio.sleep(300)
        assert cell.machine.state == "paused"
        assert cell.twin.state()["field_t"] == pytest.approx(0.3, abs=2e-3)
        await cell.ask("resume")
        await asyncio.sleep(5)
        await cell.ask("stop")
        await cell.reach("idle")
        assert states(cell) == ["completed", "queued"]


@virtual
async def test_an_abort_that_a_full_disk_refused_is_not_undone_by_a_restart(tmp_path, monkeypatch):
    station, database = station_from(quick_station()), tmp_path / "cell.db"
    monkeypatch.setattr("faulthandler.enable", lambda file: None)
    monkeypatch.setattr("faulthandler.disable", lambda: None)
    async with twin_of(station) as twin:
        with crash_note(database) as note:
            async with operator_of(twin, station, database) as cell:
                cell.machine.cell.writes.on_behind = note.mark_unsaved
                await cell.start(quick_recipe())
                fill_disk(cell, monkeypatch)
                await cell.ask("abort")
        with crash_note(database) as note:
            async with daemon_on(twin, station, database) as daemon:
                running = asyncio.create_task(daemon.run(unsaved=note.unsaved))
                await asyncio.sleep(60)
                assert daemon.machine.state == "paused"
                assert "maybe an abort" in daemon.machine.job.waits_for.message
                daemon.machine.close()
                await running


@virtual
async def test_text_that_cannot_be_stored_is_refused_at_the_door():
    async with virtual_cell(quick_station(1)) as cell:
        with pytest.raises(InputError, match="recipe"):
            await cell.start(ONE_DIE + "# \ud800")
        assert len(await cell.run(ONE_DIE)) == 2
