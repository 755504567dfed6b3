"""Which run drift is measured from."""

import pytest

from harness.daemon import until, virtual_cell
from harness.stations import quick_recipe, quick_station
from tests.support import virtual

DRIFT = (
    quick_recipe(2)
    .replace("'leakage']", "'leakage', 'drift']")
    .replace("[extract]", '[extract]\ndrift = { method = "dose-protocol" }')
    + "delta_vth_cc = { high = 1 }\n[retest]\nremeasure = 0\nrecontact = 0"
)
STATION = quick_station(2, sim='defect_rate = "0 %"')
DOSED = {"attributes": {"dose": 10_000}}


def verdicts(results):
    return {result.verdict for result in results if result.device == "n_short"}


@virtual
async def test_v3_a_dosed_wafer_under_a_mistyped_name_is_refused_each_time():
    async with virtual_cell(STATION) as cell:
        for _ in range(2):
            assert verdicts(await cell.run(DRIFT, wafer="O1", **DOSED)) == {"invalid"}


@virtual
async def test_v3_a_dosed_run_that_is_still_going_is_no_baseline():
    async with virtual_cell(STATION) as cell:
        await cell.start(DRIFT, **DOSED)
        second = await cell.start(DRIFT, **DOSED)
        await until(lambda: cell.writer.run(second).ended)
        assert verdicts(cell.results(second)) == {"invalid"}


@pytest.mark.parametrize(
    ("ending", "verdict"), [(None, "pass"), ("stop", "invalid"), ("abort", "invalid")]
)
@virtual
async def test_v3_a_run_queued_behind_its_baseline_passes_only_if_that_completes(ending, verdict):
    async with virtual_cell(STATION) as cell:
        first = await cell.start(DRIFT)
        second = await cell.start(DRIFT, **DOSED)
        if ending:
            await until(lambda: cell.machine.job.progress.done >= 2, step_s=0.005)
            await cell.ask(ending)
            await cell.reach("idle")
            await cell.ask("resume", run=second)
        await until(lambda: cell.writer.run(second).ended)
        assert cell.writer.run(second).baseline == first
        assert verdicts(cell.results(second)) == {verdict}
