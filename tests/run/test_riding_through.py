"""Trouble that passes does not cost the night, and trouble that stays or returns latches."""

import asyncio
import re
import sqlite3

import pytest

from cell._errors import CellError
from cell.run import _sequencer
from cell.twin._dry_run import daemon_on
from firmware_bridge import InstrumentError
from harness.daemon import operator_of, twin_of, until, virtual_cell
from harness.stations import (
    in_field,
    magnet_station,
    quick_recipe,
    quick_station,
    station_from,
)
from tests.support import virtual


async def biased(cell):
    await until(lambda: cell.twin.state()["outputs_on"], step_s=0.002)


async def outage(cell, instrument, seconds):
    cell.twin.inject("dead", instrument)
    await asyncio.sleep(seconds)
    cell.twin.inject("alive", instrument)


async def assert_completed(cell, run, devices=6):
    status = await cell.reach("idle", "paused", "fault")
    assert (status["state"], status["passed"]) == ("idle", devices), status
    assert cell.writer.run(run).state == "completed"
    assert cell.events("operator") == ["start"]
    cell.assert_safe()


@pytest.mark.parametrize("instrument", ["smu", "lcr", "matrix", "prober"])
@virtual
async def test_w1_a_run_goes_on_by_itself_once_a_link_is_back(instrument):
    async with virtual_cell(quick_station()) as cell:
        run = await cell.start(quick_recipe(leff=True))
        await biased(cell)
        cell.twin.inject("dead", instrument)
        await asyncio.sleep(500)
        status = await cell.ask("status")
        assert (status["state"], status["activity"]) == ("running", "recovering")
        assert (status["fault"], status["waiting"]) == (None, None)
        cell.twin.inject("power-cycle", instrument)
        cell.twin.inject("alive", instrument)
        await assert_completed(cell, run)
        assert cell.events("daemon").count("recovered") == 1
        assert (await cell.ask("status"))["alarms"][-1]["code"] == "recovered"


@pytest.mark.parametrize("instrument", ["magnet", "thermostat"])
@virtual
async def test_a_ramp_goes_on_by_itself_once_its_instrument_is_back(instrument):
    async with virtual_cell(magnet_station()) as cell:
        run = await cell.start(in_field(0.5))
        await until(lambda: cell.twin.state()["field_t"] > 0.1)
        await outage(cell, instrument, 25)
        await assert_completed(cell, run, 2)
        assert [r.field_t for r in cell.results()] == [pytest.approx(0.5, abs=2e-3)] * 2


@pytest.mark.parametrize(("top", "bound_s"), [("", 600), ('ride_through = "1 min"', 60)])
@virtual
async def test_trouble_that_outlasts_the_stations_bound_latches(top, bound_s):
    async with virtual_cell(quick_station(recovery=top)) as cell:
        run = await cell.start(quick_recipe())
        await biased(cell)
        cell.twin.inject("dead", "smu")
        await until(lambda: cell.machine.recovery.trouble)
        await asyncio.sleep(bound_s - 1)
        assert (await cell.ask("status"))["fault"] is None
        await asyncio.sleep(2)
        assert "smu" in (await cell.ask("status"))["fault"]
        cell.twin.inject("alive", "smu")
        await asyncio.sleep(100)
        cell.assert_safe()
        assert (cell.machine.state, cell.writer.run(run).state) == ("fault", "faulted")


@virtual
async def test_a_link_that_keeps_failing_latches_though_results_come_between():
    async with virtual_cell(quick_station(40)) as cell:
        await cell.start(quick_recipe(40))
        for _ in range(11):
            assert cell.machine.fault.load() is None
            done = cell.machine.job.progress.done
            await until(lambda done=done: cell.machine.job.progress.done > done)
            cell.twin.inject("dead", "smu")
            await until(lambda: cell.machine.recovery.trouble or cell.machine.fault.load())
            cell.twin.inject("alive", "smu")
        assert "keeps returning" in (await cell.reach("fault", "idle"))["fault"]


@virtual
async def test_an_instrument_that_answers_but_never_sweeps_latches_however_slowly_it_fails():
    async with virtual_cell(quick_station()) as cell:

        async def fail(sweep):
            await asyncio.sleep(400)
            raise InstrumentError("smu: no data")

        cell.machine.cell.instruments.smus["smu"].sweep = fail
        await cell.start(quick_recipe())
        assert "keeps returning" in (await cell.reach("fault", "idle"))["fault"]
        assert cell.events("daemon").count("recovered") == 5


@virtual
async def test_a_quench_during_an_outage_waits_for_a_person():
    async with virtual_cell(magnet_station()) as cell:
        await cell.start(in_field(0.5))
        await biased(cell)
        cell.twin.inject("dead", "smu")
        await until(lambda: cell.machine.recovery.trouble)
        cell.twin.inject("quench")
        await asyncio.sleep(5)
        cell.twin.inject("alive", "smu")
        await asyncio.sleep(700)
        status = await cell.ask("status")
        assert (status["state"], status["fault_code"]) == ("fault", "quench")
        assert "recovered" not in cell.events()


@virtual
async def test_a_source_that_returns_goes_off_at_once_while_another_stays_away():
    async with virtual_cell(quick_station().replace('e4980a"', 'e4980a"\ntimeout = 25')) as cell:
        await cell.start(quick_recipe())
        await biased(cell)
        cell.twin.inject("dead", "lcr")
        await outage(cell, "smu", 200)
        await until(lambda: not cell.twin.state()["outputs_on"], 12)
        assert cell.twin.state()["probes_down"]


@pytest.mark.parametrize(("command", "then"), [("abort", "idle"), ("pause", "paused")])
@virtual
async def test_no_order_is_reported_done_until_the_safe_state_is_confirmed(command, then):
    async with virtual_cell(quick_station()) as cell:
        await cell.start(quick_recipe())
        await biased(cell)
        cell.twin.inject("dead", "smu")
        if command == "pause":  # which lets a device finish, however long that takes
            await until(lambda: cell.machine.recovery.unconfirmed)
        with pytest.raises(CellError, match="not confirmed"):
            await cell.ask(command)
        await asyncio.sleep(200)
        assert (await cell.ask("status"))["state"] in ("running", "stopping")
        cell.twin.inject("alive", "smu")
        assert (await cell.reach("idle", "paused", "fault"))["state"] == then
        await asyncio.sleep(100)
        cell.assert_safe()


@pytest.mark.parametrize("back_after_s", [10, None])
@virtual
async def test_h1_an_ending_daemon_goes_on_trying_and_tells_what_it_could_not_confirm(back_after_s):
    station = station_from(quick_station().replace('b1500a"', 'b1500a"\ntimeout = 0.5'))
    async with twin_of(station) as twin, daemon_on(twin, station, None) as daemon:
        serving = asyncio.create_task(daemon.run())
        await daemon.ready.wait()
        start = {"command": "start", "recipe": quick_recipe(), "lot": "L", "wafer": "1"}
        await daemon.commands.handle(start, "tester")
        await until(lambda: twin.state()["outputs_on"], step_s=0.002)
        twin.inject("dead", "smu")
        daemon.machine.close()
        if back_after_s:
            await asyncio.sleep(back_after_s)
            twin.inject("alive", "smu")
        assert bool(await serving) == twin.state()["outputs_on"] == (back_after_s is None)


@virtual
async def test_an_ended_run_is_not_shown_as_paused_while_an_output_may_be_on(tmp_path):
    async with virtual_cell(quick_station(), tmp_path / "cell.db") as cell:
        await cell.start(quick_recipe())
        await biased(cell)
        other = sqlite3.connect(tmp_path / "cell.db", isolation_level=None)
        other.execute("BEGIN IMMEDIATE")
        cell.twin.inject("dead", "smu")
        with pytest.raises(CellError, match="not confirmed"):
            await cell.ask("abort")
        await asyncio.sleep(10)
        unconfirmed = await cell.ask("status")
        cell.twin.inject("alive", "smu")
        await asyncio.sleep(20)
        confirmed = await cell.ask("status")
        other.close()
        assert (unconfirmed["state"], confirmed["state"]) == ("stopping", "paused")


@pytest.mark.parametrize(("locked_s", "goes_on"), [(4, True), (700, False)])
@virtual
async def test_w2_a_run_goes_on_by_itself_once_the_database_is_free(tmp_path, locked_s, goes_on):
    async with virtual_cell(quick_station(), tmp_path / "cell.db") as cell:
        cell.writer.database.execute("PRAGMA busy_timeout = 0")
        run = await cell.start(quick_recipe())
        other = sqlite3.connect(tmp_path / "cell.db", isolation_level=None)
        other.execute("BEGIN IMMEDIATE")
        await cell.reach("paused")
        await asyncio.sleep(locked_s)
        other.close()
        await asyncio.sleep(3)
        if goes_on:
            await assert_completed(cell, run)
        else:
            await asyncio.sleep(100)
            assert (await cell.ask("status"))["waiting_code"] == "storage"


@virtual
async def test_a_persons_pause_outlasts_the_disks(tmp_path):
    async with virtual_cell(quick_station(), tmp_path / "cell.db") as cell:
        cell.writer.database.execute("PRAGMA busy_timeout = 0")
        await cell.start(quick_recipe())
        other = sqlite3.connect(tmp_path / "cell.db", isolation_level=None)
        other.execute("BEGIN IMMEDIATE")
        await cell.reach("paused")
        await cell.ask("pause")
        other.close()
        await asyncio.sleep(100)
        assert (await cell.ask("status"))["waiting_code"] == "operator"


@virtual
async def test_probes_landed_by_hand_are_not_asked_for_again_after_an_outage():
    manual = re.sub(r'"mpi-sentio"\naddress = .*', '"manual"', quick_station(1))
    async with virtual_cell(manual) as cell:
        await cell.start(quick_recipe(1))
        assert (await cell.reach("paused"))["waiting_code"] == "land"
        cell.twin.bench.chuck.place((0, 0), "n_long")
        await cell.ask("resume")
        await biased(cell)
        await outage(cell, "smu", 100)
        status = await cell.reach("idle", "paused", "fault")
        assert (status["passed"], "n_short" in status["waiting"]) == (1, True)


@pytest.mark.parametrize("restart", [False, True])
@virtual
async def test_l5_the_retest_allowance_survives_pauses_and_restarts(tmp_path, restart):
    text = quick_station(1).replace("devices.n_long]", 'devices.n_long]\ndefect = "open"')
    station, database = station_from(text), tmp_path / "cell.db"

    async def pause_in_an_attempt(cell):
        await until(lambda: cell.machine.job.sequencer.measuring, step_s=0.002)
        await cell.ask("pause")

    async with twin_of(station) as twin:
        async with operator_of(twin, station, database) as cell:
            await cell.start(quick_recipe(1))
            await pause_in_an_attempt(cell)
            if not restart:
                await cell.ask("resume")
                await pause_in_an_attempt(cell)
        async with operator_of(twin, station, database) as cell:
            if restart:
                await cell.ask("resume")
                await pause_in_an_attempt(cell)
            assert [r.final for r in cell.results(all_attempts=True)] == [False, True]


@virtual
async def test_a_fit_that_never_returns_is_invalid_and_the_run_still_ends(monkeypatch):
    sound = _sequencer.in_thread

    async def hang_in_fits(call):
        if call.func.__name__ == "group_result":
            await asyncio.Future()
        return await sound(call)

    monkeypatch.setattr(_sequencer, "in_thread", hang_in_fits)
    group = '[groups.g]\nmethod = "vth-gm-max"\ndevices = "n_long"\ntests = "linear"'
    async with virtual_cell(quick_station(1)) as cell:
        fit = (await cell.run(quick_recipe(1, extra=group)))[-1]
        assert (fit.verdict, "TimeoutError" in fit.reason) == ("invalid", True)


@virtual
async def test_h7_a_daemon_stays_for_a_persistent_coil_whose_supply_is_switched_off(tmp_path):
    station = station_from(magnet_station())
    async with twin_of(station) as twin:
        async with operator_of(twin, station, tmp_path / "cell.db") as cell:
            await cell.start(in_field(0.5))
            await biased(cell)
        twin.inject("dead", "magnet")
        async with operator_of(twin, station, tmp_path / "cell.db") as cell:
            assert "magnet" in (await cell.reach("fault"))["fault"]
            twin.inject("coil-hot")
            twin.inject("alive", "magnet")
            await until(lambda: abs(twin.state()["field_t"]) < 2e-3, 1000)
            assert twin.state()["violations"] == []


@pytest.mark.parametrize(("away_s", "goes_on"), [(40, True), (70, False)])
@virtual
async def test_the_bound_counts_an_outage_and_not_the_ramp_down_that_it_caused(away_s, goes_on):
    station = magnet_station(recovery="ride_through = 45")
    async with virtual_cell(station.replace("[magnet]", "[magnet]\nunwatched = 15")) as cell:
        run = await cell.start(in_field(0.3))
        await biased(cell)
        await outage(cell, "thermostat", away_s)
        assert cell.machine.cell.environment.emptying
        if goes_on:
            await assert_completed(cell, run, 2)
        else:
            assert (await cell.reach("fault", "idle"))["fault_code"] == "thermostat-link"


@virtual
async def test_a_restart_at_field_waits_out_a_missing_instrument_if_it_is_to_go_on(tmp_path):
    station = station_from(magnet_station())
    always = station.recovery.model_copy(update={"resume": "always"})
    station = station.model_copy(update={"recovery": always})
    async with twin_of(station) as twin:
        async with operator_of(twin, station, tmp_path / "cell.db") as cell:
            run = await cell.start(in_field(0.5))
            await biased(cell)
        twin.inject("refuse", "matrix")
        async with operator_of(twin, station, tmp_path / "cell.db") as cell:
            assert (await cell.ask("status"))["activity"] == "recovering"
            twin.inject("alive", "matrix")
            assert (await cell.reach("idle", "paused", "fault"))["state"] == "idle"
            assert cell.writer.run(run).state == "completed"
