"""The daemon's side of the guard: starts it, feeds it, replaces it, and dismisses it or not."""

import asyncio
import logging
import os
import pickle
import socket
import subprocess
import sys
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager, suppress
from functools import partial
from typing import Any

from cell._errors import CellError
from cell._threads import in_thread
from cell.daemon._guard_link import LARGEST_PACKET, Message, send, wake
from cell.daemon._guard_process import Orders
from cell.daemon._instruments import close_links, twin_pid
from cell.daemon._locks import StationLock
from cell.environment import Report
from cell.instruments import Instruments
from cell.settings import Station
from firmware_bridge._internal import task_group

_log = logging.getLogger("cell")
_BEAT_S = 0.1
_START_S = 120.0
_RESTART_S = 5.0
_PROGRAM = "from cell.daemon._guard_process import main; main()"


class Heartbeat:
    """The beat comes from the event loop, so it stops when control stops.

    Each beat carries the coil's record, and whether the guard is to act when this process ends.
    Until `arm`, that is left to the guards that were at work before, if there are any.
    """

    def __init__(self, orders: Orders, lock: StationLock) -> None:
        self.on_alarm: Report = lambda code, message: _log.warning("%s", message)
        self._orders, self._lock = orders, lock
        self._armed = False
        self._coil: dict[str, Any] | None = None
        self._guard: tuple[subprocess.Popen[bytes], socket.socket] | None = None
        self._standing_by: list[socket.socket] = []

    async def take_over(self) -> list[Message]:
        """Have the earlier guards let go, and return their notes. They go on if this one ends."""
        station, notes = self._orders.station, []
        roles = {name: entry.role for name, entry in station.instruments.items()}
        request = {
            "roles": list(roles.values()),
            "moved": [role for name, role in roles.items() if name not in self._lock.guarded],
            "frozen_after_s": station.recovery.frozen_after,
        }
        for guard in self._lock.guards:
            if left := await in_thread(partial(guard.ask, "hand-over", **request)):
                guard.link.setblocking(False)
                self._standing_by.append(guard.link)
                notes.append(left)
        return notes

    def share(self, coil: dict[str, Any] | None) -> None:
        self._coil = coil
        self._beat()

    def arm(self) -> None:
        """From here on this process's own guard protects, and the earlier ones go."""
        self._armed = True
        earlier, self._standing_by = self._standing_by, []
        self._beat()
        for link in earlier:
            send(link, {"armed": False, "coil": None, "last": True})

    def disarm(self) -> None:
        """Nothing is left for its own guard to protect."""
        self._armed = False

    def _beat(self, *, last: bool = False) -> bool:
        """False if its own guard is not listening."""
        beat = {"coil": self._coil, "last": last}
        for link in self._standing_by:
            send(link, beat | {"armed": True})
        return self._guard is not None and send(self._guard[1], beat | {"armed": self._armed})

    async def start_guard(self) -> None:
        if self._guard is not None:
            _end(*self._guard)
            self._guard = None
        try:
            self._guard = await in_thread(partial(_spawn, self._orders), lambda late: _end(*late))
            self._beat()  # which waits for it, so that it acts even if this process dies first
            await _until_watching(*self._guard)
        except OSError as error:
            raise CellError(f"the guard process did not start: {error}") from error

    async def run(self) -> None:
        async with task_group() as group:
            replacing: asyncio.Task[None] | None = None
            while True:
                if not self._beat() and (replacing is None or replacing.done()):
                    replacing = group.create_task(self._replace())
                await asyncio.sleep(_BEAT_S)

    async def _replace(self) -> None:
        self.on_alarm("guard", "the guard process has ended; starting another")
        told = False
        while True:
            try:
                await self.start_guard()
            except CellError as error:
                if not told:
                    self.on_alarm("guard", f"{error}; the cell has no guard until it does")
                told = True
                await asyncio.sleep(_RESTART_S)
            else:
                return _log.info("a guard is watching again")

    async def leave(self) -> None:
        """Call it once the links are closed: an armed guard goes to work at once."""
        if self._armed and not self._beat():
            try:
                await self.start_guard()
            except CellError as error:
                raise CellError(f"{error}; nothing protects the instruments now") from error
        self._beat(last=True)
        if self._guard is not None:
            process, link = self._guard
            link.close()
            wake(process.pid)
            if not self._armed:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(2.0)


def _spawn(orders: Orders) -> tuple[subprocess.Popen[bytes], socket.socket]:
    link, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    with link:
        with theirs:
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                pass_fds=[*orders.sockets, orders.daemon, *filter(None, [orders.twin])],
                start_new_session=True,
            )
        link.setblocking(False)
        with suppress(OSError):
            link.send(pickle.dumps(orders))
        return process, link.dup()


async def _until_watching(process: subprocess.Popen[bytes], link: socket.socket) -> None:
    with suppress(OSError):
        async with asyncio.timeout(_START_S):
            if await asyncio.get_running_loop().sock_recv(link, LARGEST_PACKET):
                return
    _end(process, link)
    raise OSError(f"exit code {process.poll()}")


def _end(process: subprocess.Popen[bytes], link: socket.socket) -> None:
    """Kill first: a guard takes a closed link for its daemon's death."""
    process.kill()
    with suppress(subprocess.TimeoutExpired):
        process.wait(0.1)
    link.close()


@asynccontextmanager
async def guarded(
    station: Station, speed: float, lock: StationLock, instruments: Instruments
) -> AsyncIterator[Heartbeat]:
    """Keep a guard while the block lasts. However that ends, a guard still armed goes to work."""
    with ExitStack() as stack:
        stack.callback(os.close, daemon := os.pidfd_open(os.getpid()))
        twin = None
        if pid := twin_pid(station):
            stack.callback(os.close, twin := os.pidfd_open(pid))
        sockets = [held.fileno() for held in lock.guard_sockets]
        heartbeat = Heartbeat(Orders(station, speed, sockets, os.getpid(), daemon, twin), lock)
        await heartbeat.start_guard()
        try:
            async with task_group() as group:
                beating = group.create_task(heartbeat.run())
                try:
                    yield heartbeat
                finally:
                    await close_links(instruments)
                beating.cancel()
        finally:
            await heartbeat.leave()
