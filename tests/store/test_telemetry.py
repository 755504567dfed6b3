"""How long the history is kept, whatever the wall clock does."""

import asyncio
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from cell.store import Writer, open_for_writing
from harness.daemon import virtual_cell
from harness.stations import quick_station
from tests.support import virtual

YEAR_S = 365 * 86_400
START = datetime(2026, 1, 1, tzinfo=UTC)


def record(database, hours, *, step_s=0, period_s=600):
    """As one daemon does that keeps a day. A row's temperature is its true hour."""
    writer = Writer(database, publishing=False)
    for second in range(hours.start * 3600, hours.stop * 3600, period_s):
        time = (START + timedelta(seconds=second + step_s)).isoformat()
        row = {"time": time, "run": "r", "temperature_k": second / 3600}
        writer.add_telemetry(row, period_s=period_s, keep_days=1)
    return [row["temperature_k"] for row in writer.telemetry("r")]


def test_history_is_kept_for_its_days_and_goes_within_the_hour_after():
    with closing(open_for_writing(None)) as database:
        assert record(database, range(24))[0] == 0
        assert 72 - 25 <= record(database, range(24, 72))[0] <= 72 - 24


@pytest.mark.parametrize("period_s", [60, 600, 3600])
@pytest.mark.parametrize("step_s", [YEAR_S, -YEAR_S, 86_400, -7200])
def test_l6_a_clock_that_is_wrong_from_a_restart_on_erases_and_reorders_nothing(step_s, period_s):
    with closing(open_for_writing(None)) as database:
        before = record(database, range(12))
        after = record(database, range(12, 22), step_s=step_s, period_s=period_s)
        assert (after[: len(before)], after) == (before, sorted(after))
        assert 47 <= record(database, range(22, 72))[0] <= 48


@virtual
async def test_l6_a_clock_that_is_a_year_ahead_for_a_moment_erases_nothing():
    async with virtual_cell(quick_station(climate=True)) as cell:
        times = "SELECT time FROM telemetry ORDER BY rowid"
        await asyncio.sleep(35)
        before = cell.writer.database.execute(times).fetchall()
        for step_s in (YEAR_S, -YEAR_S):
            asyncio.get_running_loop().epoch += step_s
            await asyncio.sleep(15)
        after = cell.writer.database.execute(times).fetchall()
        assert (len(before), after[:4]) == (4, before)
        assert (await cell.ask("view"))["trend"]["time"] == [time for (time,) in after]
