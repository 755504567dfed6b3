"""The collector as a process: its lock, its database and its signals."""

import asyncio
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from cell._errors import InputError, UnavailableError
from cell.control._locks import station_lock
from cell.control._standalone import on_ending_signal
from cell.remote._broker import Dialler
from cell.remote._collector import Collector
from cell.store._journal import Journal
from cell.store._recorder import Recorder
from cell.store._schema import open_for_writing
from firmware_bridge._tasks import task_group


@contextmanager
def collection(path: Path) -> Iterator[Recorder]:
    """The database, for this collector alone. The lock is a daemon's, so it keeps one out too."""
    with ExitStack() as stack:
        try:
            stack.enter_context(station_lock(path.resolve()))
        except UnavailableError as error:
            raise UnavailableError(f"{path}: another collector or a daemon is using it") from error
        journal = Journal(open_for_writing(path), publishing=False)
        recorder = stack.enter_context(closing(Recorder(journal)))
        if journal.recall("session") is None and journal.events(last=1):
            raise InputError(f"{path}: is a cell's own database; collect into another file")
        yield recorder


async def collect_until_signal(dialler: Dialler, path: Path) -> None:
    with collection(path) as recorder:
        async with task_group() as group:
            collecting = group.create_task(Collector(dialler, recorder).run())
            with on_ending_signal(collecting.cancel):
                await asyncio.wait([collecting])
