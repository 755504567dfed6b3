"""Which database a reading command opens, and which of its runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from cell._errors import InputError
from cell.model import Run
from cell.store import Reader, Selection, reading


def database_path(station: Path | None, database: Path | None) -> Path:
    if database is not None:
        return database
    from cell.settings import load_station

    return load_station(station).database


@contextmanager
def chosen_runs(path: Path, selection: Selection) -> Iterator[tuple[Reader, list[Run]]]:
    """The runs that the filters choose. A run's id that is not there is an error."""
    with reading(path) as reader:
        if selection.run is not None and reader.run(selection.run) is None:
            raise InputError(f"{path}: has no run {selection.run!r}; `cell results` lists them")
        yield reader, reader.runs(selection)
