"""Who has the station. The kernel drops a lock with its process, so none is ever stale."""

import fcntl
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from cell._errors import InputError, UnavailableError

_GUARD_FINISHES_S = 150.0


def _open(path: Path) -> IO[bytes]:
    try:
        return path.open("ab")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error


def _try_lock(file: IO[bytes]) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


@contextmanager
def station_lock(database: Path) -> Iterator[int]:
    """Take the station for this process alone, and yield the descriptor that a guard inherits.

    There are two locks. A live daemon holds the first, and a second daemon is refused at once. A
    dead daemon's guard still holds the other, and the next daemon waits until it has finished.
    """
    with ExitStack() as stack:
        if not _try_lock(stack.enter_context(_open(Path(f"{database}.daemon.lock")))):
            raise UnavailableError(
                "a daemon or another command is already using this station; see `cell status`"
            )
        shared = stack.enter_context(_open(Path(f"{database}.guard.lock")))
        deadline = time.monotonic() + _GUARD_FINISHES_S
        while not _try_lock(shared):
            if time.monotonic() > deadline:
                raise UnavailableError("the last daemon's guard still has this station")
            time.sleep(0.02)
        yield shared.fileno()
