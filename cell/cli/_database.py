"""Which database a reading command opens, and which of its runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cell._errors import InputError
from cell.judge import WaferState, wafers_of
from cell.settings import load_station
from cell.store import Reader, Selection, reading


def database_path(station: Path | None, database: Path | None) -> Path:
    if database is not None:
        return database
    return load_station(station).database


@contextmanager
def measured_wafers(path: Path, selection: Selection) -> Iterator[tuple[Reader, list[WaferState]]]:
    """What an export or a report covers. With no results there is nothing to write."""
    with reading(path) as reader:
        if not (wafers := wafers_of(reader, reader.chosen(selection))):
            given = [f"{key} {value!r}" for key, value in vars(selection).items() if value]
            which = f"for {' and '.join(given)}" if given else "yet"
            raise InputError(f"{path}: has no results {which}; `cell results` lists the runs")
        yield reader, wafers
