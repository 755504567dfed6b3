"""Ways in which cleanup and long runs have failed on other benches."""

import asyncio
import gc

import pytest
from pydantic import ValidationError

from cell.extract._methods import _threshold
from cell.run import _machine, make_safe_alone
from firmware_bridge._internal import drivers
from harness.daemon import until, virtual_cell
from harness.stations import quick_recipe, quick_station, station_from
from tests.support import virtual


async def mid_sweep(cell):
    await cell.start(quick_recipe(points=1001))
    await until(lambda: cell.twin.state()["outputs_on"])
    await asyncio.sleep(5)


@virtual
async def test_abort_ends_the_step_first_and_has_the_outputs_off_within_its_budget(monkeypatch):
    async with virtual_cell(quick_station()) as cell:
        await mid_sweep(cell)
        sequencer, seen = cell.machine.job.sequencer, []
        make_safe = _machine.make_safe

        async def watched(*arguments):
            seen.append(sequencer.measuring)
            return await make_safe(*arguments)

        monkeypatch.setattr(_machine, "make_safe", watched)
        abort = asyncio.create_task(cell.ask("abort"))
        await asyncio.sleep(0.05)
        assert not cell.twin.state()["outputs_on"]
        await abort
        assert seen == [False]


@virtual
async def test_no_number_of_interrupts_cuts_the_safe_state_short():
    async with virtual_cell(quick_station()) as cell:
        instruments = cell.machine.cell.instruments
        await instruments.prober.move((0, 0), 0)
        await instruments.prober.contact()
        cleanup = asyncio.create_task(make_safe_alone(instruments))
        while not cleanup.done():
            await asyncio.sleep(0.001)
            cleanup.cancel()
        assert cleanup.cancelled()
        cell.assert_safe()


@virtual
async def test_an_exception_in_any_of_the_daemons_tasks_ends_it_in_the_safe_state():
    async def break_the_writes(cell):
        await mid_sweep(cell)
        cell.machine.cell.writes.submit(lambda writer: None, lambda: 1 / 0)
        try:
            await until(lambda: not cell.twin.state()["probes_down"])
        finally:
            await asyncio.sleep(0)
            cell.assert_safe()

    with pytest.raises(ZeroDivisionError):
        async with virtual_cell(quick_station()) as cell:
            await break_the_writes(cell)


@virtual
async def test_a_fit_that_raises_is_invalid_and_the_run_still_ends(monkeypatch):
    monkeypatch.setattr(_threshold, "_sharpest_bend", lambda *given, **more: [][0])
    group = '[groups.g]\nmethod = "vth-second-derivative"\ndevices = "n_long"\ntests = "linear"'
    async with virtual_cell(quick_station(1)) as cell:
        fit = (await cell.run(quick_recipe(1, extra=group)))[-1]
        assert (fit.verdict, "IndexError" in fit.reason) == ("invalid", True)


def test_no_serial_instrument_is_sent_a_device_clear():
    for model in ("oxford-ips120", "oxford-itc503", "lakeshore-336", "lakeshore-625"):
        assert not drivers()[model].dialect.device_clear
    assert drivers()["keysight-b1500a"].dialect.device_clear


def test_a_stations_limits_are_checked_together_and_cannot_be_changed_afterwards():
    magnet = station_from(quick_station(climate=True)).magnet
    for settings, key in ((magnet, "voltage_limit"), (magnet.rates[0], "rate")):
        with pytest.raises(ValidationError, match="frozen"):
            setattr(settings, key, 99.0)
    with pytest.raises(ValidationError, match="above the voltage_limit"):
        type(magnet).model_validate(magnet.model_dump() | {"voltage_limit": 0.5})


@virtual
async def test_the_daemon_keeps_nothing_for_each_device_that_it_has_measured():
    async def objects_after(done):
        await until(lambda: cell.machine.job.progress.done >= done)
        gc.collect()
        return len(gc.get_objects())

    async with virtual_cell(quick_station(160)) as cell:
        await cell.start(quick_recipe(160, points=8))
        early, late = await objects_after(100), await objects_after(300)
        assert late - early < 100
