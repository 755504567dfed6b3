"""A station's real instruments: their clock, their trace and their closing."""

import asyncio
import socket
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from cell._errors import CellError, InputError, UnavailableError
from cell._socket import ask, short_address
from cell.daemon._guard_link import peer_of
from cell.instruments import Instruments
from cell.settings import Station
from firmware_bridge._internal import Cables, Clock, Connection, Tracer

_TWIN_STARTS_S = 3.0
_CLOSE_S = 5.0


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
    if unserved := _unserved(station, twin):
        raise InputError(f"{refusal}, and it does not serve {unserved[0]}")
    if twin["speed"] != simulation.speed:
        raise InputError(f"{refusal}, and it runs at {twin['speed']:g}; restart `cell sim`")
    return simulation.speed


def twin_pid(station: Station) -> int | None:
    """The twin's process, if it serves every instrument."""
    if station.simulation is None:
        return None
    path = station.simulation.socket
    with suppress(CellError, OSError, KeyError):
        if not _unserved(station, ask(path, {"command": "state"}, server="sim", timeout_s=2.0)):
            with socket.socket(socket.AF_UNIX) as link, short_address(path) as address:
                link.connect(address)
                return peer_of(link).pid
    return None


def _unserved(station: Station, twin: dict[str, Any]) -> list[str]:
    served = {name: (i["model"], i["address"]) for name, i in twin["instruments"].items()}
    return [c.name for c in station.connections() if served.get(c.name) != (c.model, c.address)]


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


@contextmanager
def traced_instruments(
    connections: list[Connection], clock: Clock, trace: Path | None
) -> Iterator[Instruments]:
    """Not yet connected. Call `close_links` before the block ends."""
    if trace is None:
        yield Instruments(connections, clock, Cables())
        return
    try:
        tracer = Tracer(trace)
    except OSError as error:
        raise InputError(f"trace: {trace} cannot be written: {error.strerror}") from error
    with closing(tracer):
        instruments = Instruments(connections, clock, tracer.wrap(Cables()))
        for name, driver in instruments.drivers.items():
            tracer.watch(name, driver)
        yield instruments


async def close_links(instruments: Instruments) -> None:
    """Whoever has the instruments next must not wait on a link that hangs, or a driver's bug."""
    with suppress(Exception):
        async with asyncio.timeout(_CLOSE_S):
            await instruments.close()
