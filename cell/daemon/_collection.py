"""The collector as a process: its lock, its database and its signals."""

import asyncio
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from cell._errors import InputError, UnavailableError
from cell.daemon._locks import database_lock
from cell.daemon._signals import on_ending_signal
from cell.remote import Collector, Dialler
from cell.store import WriteQueue, Writer, open_for_writing
from firmware_bridge._internal import task_group


@contextmanager
def collection(path: Path) -> Iterator[WriteQueue]:
    """The database, for this collector alone. The lock is a daemon's, so it keeps one out too."""
    with ExitStack() as stack:
        try:
            stack.enter_context(database_lock(path.resolve()))
        except UnavailableError as error:
            raise UnavailableError(f"{path}: another collector or a daemon is using it") from error
        writer = Writer(open_for_writing(path), publishing=False)
        writes = stack.enter_context(closing(WriteQueue(writer)))
        if writer.recall("session") is None and writer.events(last=1):
            raise InputError(f"{path}: is a cell's own database; collect into another file")
        yield writes


async def collect_until_signal(dialler: Dialler, path: Path) -> None:
    with collection(path) as writes:
        async with task_group() as group:
            collecting = group.create_task(Collector(dialler, writes).run())
            with on_ending_signal(collecting.cancel):
                await asyncio.wait([collecting])
