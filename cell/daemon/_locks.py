"""Who has the instruments and the database.

A lock is a socket with an abstract name. No file operation undoes it, and the kernel drops it with
its last process, so none is ever stale. Each thing has two. A live daemon or command holds the
first, and a second one is refused at once. The guard inherits the other, and listens on it.
"""

import errno
import fcntl
import hashlib
import os
import socket
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from cell._errors import UnavailableError
from cell.daemon._addresses import spellings
from cell.daemon._guard_link import GuardAtWork
from firmware_bridge._internal import Connection

_GUARD_LISTENS_S = 10.0


@dataclass
class StationLock:
    guard_sockets: list[socket.socket] = field(default_factory=list)
    guards: list[GuardAtWork] = field(default_factory=list)
    """Those of earlier daemons. Their instruments are theirs until they hand them over."""
    guarded: set[str] = field(default_factory=set)
    """The names of those instruments."""

    def wait_for_guards(self) -> None:
        """Raises `UnavailableError` if one has more to do than take the safe state."""
        for guard in self.guards:
            guard.ask("finish")


@contextmanager
def database_lock(database: Path) -> Iterator[None]:
    with ExitStack() as stack:
        stack.enter_context(_own(os.path.realpath(database), "this station's database"))
        # Abstract names end at a container's edge. Where the file can be had, it reaches further.
        with suppress(OSError):
            flags = os.O_RDONLY | os.O_CREAT | os.O_NONBLOCK
            stack.callback(os.close, file := os.open(f"{database}.daemon.lock", flags, 0o660))
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise _in_use("this station's database") from None
        yield


@contextmanager
def station_lock(database: Path | None, connections: Sequence[Connection]) -> Iterator[StationLock]:
    """Take the station for this process alone, and find the guards that are at work on it."""
    users: dict[str, list[str]] = {}
    for connection in connections:
        for spelling in spellings(connection.address):
            users.setdefault(spelling, []).append(connection.name)
    with ExitStack() as stack:
        for spelling, names in sorted(users.items()):
            stack.enter_context(_own(spelling, f"the instrument {names[0]}"))
        if database is not None:
            stack.enter_context(database_lock(database))
            users[os.path.realpath(database)] = []
        lock = StationLock()
        for thing, names in users.items():
            address = _address("guard", thing)
            lock.guard_sockets.append(stack.enter_context(_guard_socket(address, lock, stack)))
            if any(address in guard.sockets for guard in lock.guards):
                lock.guarded.update(names)
        yield lock


def find_guard(connections: Sequence[Connection]) -> GuardAtWork | None:
    """The guard that has one of these instruments. Nothing is locked."""
    things = (thing for connection in connections for thing in spellings(connection.address))
    return next(filter(None, (GuardAtWork.at(_address("guard", thing)) for thing in things)), None)


def _guard_socket(address: bytes, lock: StationLock, stack: ExitStack) -> socket.socket:
    """A new one, or the one that a guard listens on, which it shares."""
    deadline = time.monotonic() + _GUARD_LISTENS_S
    while True:
        for known in lock.guards:
            if address in known.sockets:
                return known.sockets[address]
        if bound := _bind(address):
            return bound
        if guard := GuardAtWork.at(address):
            stack.callback(guard.close)
            lock.guards.append(guard)
        elif time.monotonic() > deadline:
            raise UnavailableError("the last daemon's guard has this station, and does not answer")
        else:
            time.sleep(0.02)


def _address(holder: str, thing: str) -> bytes:
    digest = hashlib.sha256(thing.encode(errors="backslashreplace")).hexdigest()
    return f"\0probe-cell/{holder}/{digest[:32]}".encode()


def _bind(address: bytes) -> socket.socket | None:
    bound = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    try:
        bound.bind(address)
    except OSError as error:
        bound.close()
        if error.errno != errno.EADDRINUSE:
            raise
        return None
    return bound


def _own(thing: str, called: str) -> socket.socket:
    if (bound := _bind(_address("owner", thing))) is None:
        raise _in_use(called)
    return bound


def _in_use(called: str) -> UnavailableError:
    return UnavailableError(
        f"a daemon or another command is already using {called}; see `cell status`"
    )
