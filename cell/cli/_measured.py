"""The runs that an export or a report covers."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cell._errors import InputError
from cell.cli._database import chosen_runs
from cell.judge import RunReader
from cell.store import Selection


@contextmanager
def measured_runs(path: Path, selection: Selection) -> Iterator[list[RunReader]]:
    """The chosen runs that have results, oldest first. With none there is nothing to write."""
    with chosen_runs(path, selection) as (reader, runs):
        measured = [each for run in runs if (each := RunReader(reader, run)).span()[0]]
        if not measured:
            given = [f"{key} {value!r}" for key, value in vars(selection).items() if value]
            which = f"for {' and '.join(given)}" if given else "yet"
            raise InputError(f"{path}: has no results {which}; `cell results` lists the runs")
        yield measured
