"""The guard as a process: it waits for its daemon to go, works, and hands over to the next.

It reads its orders, then heartbeats, from standard input. While it waits it has its links'
libraries loaded and none of its links open, since some instruments take one client only.
"""

import asyncio
import os
import pickle
import pwd
import select
import signal
import socket
import stat
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from cell._text import printable
from cell._threads import in_thread
from cell.daemon._crash import note_hang
from cell.daemon._guard import GuardState, confirm_safe, stand_guard, until_held_up
from cell.daemon._guard_link import (
    LARGEST_PACKET,
    Message,
    Peer,
    how_to_end,
    is_stopped,
    peer_of,
    receive,
    send,
)
from cell.daemon._guard_notes import GuardNotes
from cell.daemon._instruments import close_links
from cell.daemon._signals import ENDING_SIGNALS
from cell.environment import Conditions
from cell.instruments import Instruments
from cell.settings import Station
from firmware_bridge._internal import Cables, Clock, task_group

_LOOK_S = 0.05
_TELL_S = 0.2
_LAST_CHANCE_S = 0.25
_FAILED_STARTS = 2
_STRANGER = "a guard has this station; only its owner and group may ask it"


@dataclass(frozen=True)
class Orders:
    """`daemon` and `twin` are the inherited descriptors of those processes."""

    station: Station
    speed: float
    sockets: list[int]
    pid: int
    daemon: int
    twin: int | None


@dataclass(frozen=True)
class _Daemon:
    link: socket.socket
    pid: int
    descriptor: int
    frozen_after_s: float


class _GuardProcess:
    def __init__(self, orders: Orders) -> None:
        self._station = orders.station
        self._twin = orders.twin
        self._sockets = [socket.socket(fileno=descriptor) for descriptor in orders.sockets]
        self._clock = Clock(orders.speed)
        self._instruments = self._new_instruments()
        self._notes = GuardNotes(orders.station, self._clock, _say)
        self._state = GuardState()
        self._armed = False
        self._hand_overs = 0  # all have failed, or this guard would be gone

    def _new_instruments(self) -> Instruments:
        return Instruments(self._station.connections(), self._clock, Cables())

    async def run(self, daemon: _Daemon | None) -> None:
        while daemon is not None:
            fate = self._watch(daemon)
            daemon.link.close()
            os.close(daemon.descriptor)
            if not self._armed:
                return
            self._listen()
            daemon = await self._work(fate)
            self._hand_overs += 1

    def _listen(self) -> None:
        for listener in self._sockets:
            listener.listen()  # which also tells a visitor whose process to ask for
            listener.setblocking(False)

    def _watch(self, daemon: _Daemon) -> str:
        """Block until the daemon has let go of the instruments, and say how."""
        link = daemon.link.fileno()
        while True:
            # Two waits, since a host that stood still has used up the first for both processes.
            wait = partial(select.select, [link, daemon.descriptor], [], [])
            ready = wait(daemon.frozen_after_s - _LAST_CHANCE_S)[0] or wait(_LAST_CHANCE_S)[0]
            if link in ready and (beat := receive(daemon.link)):
                if beat["armed"] and not self._armed:
                    self._listen()
                self._armed, self._notes.coil = beat["armed"], beat["coil"] or self._notes.coil
                if beat["last"]:
                    return "the daemon has ended"
                continue
            hung = not ready and not is_stopped(daemon.pid)  # a stop signal is no device's fault
            try:
                signal.pidfd_send_signal(daemon.descriptor, signal.SIGKILL)
            except ProcessLookupError:
                pass
            except PermissionError:
                if not ready:
                    continue  # another user's, which may yet wake up
            select.select([daemon.descriptor], [], [], 1.0)
            if hung:  # the disk may be what it hung on
                threading.Thread(target=note_hang, args=[self._station.database]).start()
            return "the daemon has died" if ready else "the daemon was frozen, and has been killed"

    async def _work(self, fate: str) -> _Daemon | None:
        """Protect until that is done, or until the daemon that is returned takes over."""
        self._notes.secured = False
        async with task_group() as group:
            protecting = group.create_task(self._protect())
            receiving = group.create_task(self._receive_visitors())
            endings = [protecting, receiving, group.create_task(self._until_twin_ends())]
            others = [group.create_task(self._notes.keep()), group.create_task(self._announce())]
            self._notes.event("guard", f"{fate}; the guard takes the safe state")
            await asyncio.wait(endings, return_when=asyncio.FIRST_COMPLETED)
            successor = receiving.result() if receiving.done() else None
            for task in (*endings, *others):
                task.cancel()
        await asyncio.gather(close_links(self._instruments), self._notes.finish_writing())
        if successor is not None:
            self._state.unconfirmed, self._state.environment = {}, None
            self._instruments = self._new_instruments()
            send(successor.link, self._notes.contents())
        return successor

    async def _protect(self) -> None:
        notes = self._notes
        await stand_guard(
            self._station,
            self._instruments,
            self._clock,
            notes,
            notes.fault,
            notes.event,
            self._state,
            notes.field_lost,
        )
        notes.secured = True
        notes.event("guard", "the instruments are in the safe state")
        await notes.until_safe_to_leave()

    async def _until_twin_ends(self) -> None:
        """A twin takes its instruments with it, and their ports may then become another's."""
        await _readable(*([] if self._twin is None else [self._twin]))
        _say("the twin has ended, so nothing is left to protect")

    async def _reason_to_stay(self) -> str:
        while True:
            if problems := self._state.problems:
                return "; ".join(problems)
            if self._state.environment is not None:
                return "the coil may carry current"
            if self._notes.secured and self._notes.stranded:
                return "the database refuses what the next daemon must know"
            await asyncio.sleep(_LOOK_S)

    async def _announce(self) -> None:
        _say(f"staying, as {await self._reason_to_stay()}; {how_to_end(os.getpid())}")
        with suppress(OSError):
            if stat.S_ISFIFO(os.fstat(2).st_mode):  # its reader would wait for the guard's end
                os.dup2(1, 2)

    async def _receive_visitors(self) -> _Daemon:
        """None waits behind another, since a parking takes long and a visitor may hang."""
        successors: asyncio.Queue[_Daemon] = asyncio.Queue()
        async with task_group() as group:
            admitting = group.create_task(self._admit(successors.put_nowait))
            successor = await successors.get()
            admitting.cancel()
        return successor

    async def _admit(self, on_successor: Callable[[_Daemon], None]) -> None:
        async with task_group() as group:
            while True:
                await _readable(*(listener.fileno() for listener in self._sockets))
                for listener in self._sockets:
                    with suppress(OSError), listener.accept()[0] as link:
                        link.setblocking(False)
                        if await in_thread(partial(_may_command, peer_of(link))):
                            group.create_task(self._serve(link.dup(), on_successor))
                        else:
                            send(link, {"refused": _STRANGER})

    async def _serve(self, link: socket.socket, on_successor: Callable[[_Daemon], None]) -> None:
        with link:
            send(link, {"pid": os.getpid()}, *(listener.fileno() for listener in self._sockets))
            await _readable(link.fileno())
            try:
                match receive(link) or {}:
                    case {"request": "safe"}:
                        send(link, {"problems": await confirm_safe(self._instruments, self._state)})
                    case {"request": "park"}:
                        await self._park(link)
                    case {"request": "finish"}:
                        reason = await self._reason_to_stay()
                        refusal = f"the last daemon's guard has this station, as {reason}"
                        send(link, {"refused": f"{refusal}; {how_to_end(os.getpid())}"})
                    case {"request": "hand-over"} as request:
                        if refusal := self._objection(request):
                            send(link, {"refused": refusal})
                        else:
                            pid, after_s = peer_of(link).pid, float(request["frozen_after_s"])
                            descriptor = os.pidfd_open(pid)
                            on_successor(_Daemon(link.dup(), pid, descriptor, after_s))
            except Exception as error:  # to say nothing would tell that the guard has finished
                refusal = f"the last daemon's guard cannot do that: {error!r}"
                send(link, {"refused": f"{refusal}; `kill -KILL {os.getpid()}` ends it"})

    async def _park(self, link: socket.socket) -> None:
        """Tell the status until it is done or held up. The order stands if the visitor goes."""
        self._notes.park()
        self._state.park_ordered = True
        held_up = asyncio.create_task(until_held_up(self._state))
        try:
            while not (self._notes.secured or held_up.done()):
                if not self._tell(link, None) and select.select([link], [], [], 0)[0]:
                    return
                await asyncio.wait([held_up], timeout=_TELL_S)
        finally:  # also as the guard's end cancels this
            if self._notes.secured or held_up.done():
                self._tell(link, [] if self._notes.secured else held_up.result())
            held_up.cancel()

    def _tell(self, link: socket.socket, problems: list[str] | None) -> bool:
        read, (code, fault) = self._state.conditions, self._notes.first_fault
        status = {
            "cell": self._station.name,
            "time": self._clock.timestamp(),
            "state": "fault" if code else "idle",
            "fault": fault,
            "fault_code": code,
            "temperature_k": read.temperature_k,
            "field_t": read.field_t,
            "activity": read.activity,
        }
        return send(link, {"status": status, "problems": problems})

    def _objection(self, request: Message) -> str:
        environment = self._state.environment
        way_out = f"or end the guard and its protection with `kill -KILL {os.getpid()}`"
        for role in ("magnet", "supply"):
            if (names := self._station.named(role)) and role not in request["roles"]:
                return (
                    f"the last daemon's guard protects {names[0]}, which this station lacks; put "
                    f"it back, {way_out}"
                )
        read = environment.conditions if environment else Conditions()
        for role, reading in (("magnet", read.field_t), ("thermostat", read.temperature_k)):
            if reading is not None and role in request.get("moved", ()):
                return (
                    f"the last daemon's guard watches the coil through a {role} for which this "
                    f"station has another address; put that back, {way_out}"
                )
        # Each hand-over begins the switch's waits anew, so a loop of restarts would never end them.
        ramping = environment and environment.emptying and read.field_t is not None
        if ramping and self._hand_overs >= _FAILED_STARTS:
            return "starts keep failing, so the guard finishes its ramp-down first; then try again"
        return ""


def _may_command(peer: Peer) -> bool:
    """As for the control socket: the owner and the group. An abstract name has no permissions."""
    if peer.uid in (0, os.geteuid()):
        return True
    with suppress(KeyError):
        return os.getegid() in os.getgrouplist(pwd.getpwuid(peer.uid).pw_name, peer.gid)
    return peer.gid == os.getegid()


async def _readable(*descriptors: int) -> None:
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    for descriptor in descriptors:
        loop.add_reader(descriptor, ready.set)
    try:
        await ready.wait()
    finally:
        for descriptor in descriptors:
            loop.remove_reader(descriptor)


def _say(message: str) -> None:
    with suppress(OSError):
        # A log that nobody reads must not hold up the guard.
        if select.select([], [2], [], 0)[1]:
            os.write(2, f"cell guard: {printable(message)}\n".encode())


async def _main() -> None:
    link = socket.socket(fileno=os.dup(0))
    orders: Orders = pickle.loads(link.recv(LARGEST_PACKET))  # only its parent has the other end
    guard = _GuardProcess(orders)
    send(link, {"ready": True})
    await guard.run(_Daemon(link, orders.pid, orders.daemon, orders.station.recovery.frozen_after))


def main() -> None:
    for ending in ENDING_SIGNALS:
        signal.signal(ending, signal.SIG_IGN)  # it goes when its work is done
    asyncio.run(_main())
    os._exit(0)  # a link's thread that hangs would keep the station locked
