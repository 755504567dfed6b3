"""A station's real instruments, for one process at a time: the daemon, or a command without it."""

import asyncio
import signal
import time
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import AsyncExitStack, asynccontextmanager, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cell._errors import InputError, UnavailableError
from cell._socket import ask
from cell.daemon._crash import CrashNote, crash_note
from cell.daemon._heartbeat import Heartbeat
from cell.daemon._locks import station_lock
from cell.instruments import Instruments
from cell.settings import Station
from firmware_bridge._internal import Cables, Clock, Tracer, Transports, task_group

ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_TWIN_STARTS_S = 3.0


@dataclass(frozen=True)
class Access:
    instruments: Instruments
    clock: Clock
    lock: int


def confirmed_speed(station: Station) -> float:
    """A fast clock would cut a real magnet's waits, so the twin must vouch for every instrument."""
    simulation = station.simulation
    if simulation is None or simulation.speed == 1:
        return 1.0
    refusal = f"simulation.speed is {simulation.speed:g}, which only the twin may run at"
    try:
        twin = _twin_state(simulation.socket)
    except UnavailableError as error:
        raise InputError(f"{refusal}, and {error}, or set the speed to 1") from error
    for connection in station.connections():
        served = twin["instruments"].get(connection.name, {})
        if (served.get("model"), served.get("address")) != (connection.model, connection.address):
            raise InputError(f"{refusal}, and it does not serve {connection.name}")
    if twin["speed"] != simulation.speed:
        raise InputError(f"{refusal}, and it runs at {twin['speed']:g}; restart `cell sim`")
    return simulation.speed


def _twin_state(socket: Path) -> dict[str, Any]:
    """The twin may have been started only a moment ago."""
    deadline = time.monotonic() + _TWIN_STARTS_S
    while True:
        try:
            return ask(socket, {"command": "state"}, server="sim", timeout_s=10.0)
        except UnavailableError:
            if time.monotonic() > deadline:
                raise
        time.sleep(0.1)


@asynccontextmanager
async def exclusive(station: Station, *, real_time: bool = False) -> AsyncIterator[Access]:
    """The instruments, locked and not yet connected. With `real_time` no twin is asked."""
    async with AsyncExitStack() as stack:
        lock = stack.enter_context(station_lock(station.database))
        clock = Clock(1.0 if real_time else confirmed_speed(station))
        transports: Transports = Cables()
        tracer = stack.enter_context(closing(_tracer(station.trace))) if station.trace else None
        if tracer is not None:
            transports = tracer.wrap(transports)
        instruments = Instruments(station.connections(), clock, transports)
        if tracer is not None:
            for name, driver in instruments.drivers.items():
                tracer.watch(name, driver)
        stack.push_async_callback(instruments.close)
        yield Access(instruments, clock, lock)


def _tracer(path: Path) -> Tracer:
    try:
        return Tracer(path)
    except OSError as error:
        raise InputError(f"trace: {path} cannot be written: {error.strerror}") from error


@asynccontextmanager
async def guarded(
    station: Station, access: Access, on_alarm: Callable[[str, str], None]
) -> AsyncIterator[CrashNote]:
    """Keep a guard while the block lasts. Take the safe state yourself before you leave it."""
    with crash_note(station.database) as note:
        heartbeat = Heartbeat(station, access.clock.speed, access.lock, note.descriptor)
        await asyncio.to_thread(heartbeat.start_guard)
        try:
            async with task_group() as group:
                beating = group.create_task(heartbeat.run(on_alarm))
                yield note
                beating.cancel()
        finally:
            heartbeat.dismiss()


@contextmanager
def on_ending_signal(action: Callable[[], object]) -> Iterator[None]:
    """SIGINT, SIGTERM and SIGHUP share one path, and a second one does no more than the first."""
    loop = asyncio.get_running_loop()
    for number in ENDING_SIGNALS:
        loop.add_signal_handler(number, action)
    try:
        yield
    finally:
        for number in ENDING_SIGNALS:
            loop.remove_signal_handler(number)
