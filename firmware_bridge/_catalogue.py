"""Finds drivers by model, and joins each to its link."""

import asyncio
import importlib
import pkgutil
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import entry_points
from types import ModuleType
from typing import TypeVar

from firmware_bridge import drivers as _drivers
from firmware_bridge._clock import Clock
from firmware_bridge.drivers._driver import Driver, Option
from firmware_bridge.links._link import Dialect, Link
from firmware_bridge.links._transport import Transport

ENTRY_POINT_GROUP = "probe_cell.drivers"
_T = TypeVar("_T")


@dataclass(frozen=True)
class Connection:
    """One entry of a station's instruments."""

    name: str
    model: str
    address: str
    options: Mapping[str, Option] = field(default_factory=dict)
    timeout_s: float | None = None
    baud_rate: int | None = None
    visa_library: str = "@py"
    serial_number: str = ""


Transports = Callable[[Connection, Dialect], Transport]


def subclasses_in(package: ModuleType, base: type[_T], marked_by: str) -> Iterator[type[_T]]:
    """The subclasses of `base` in a package's files that set the attribute `marked_by`."""
    for found in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
        for value in vars(importlib.import_module(found.name)).values():
            if isinstance(value, type) and issubclass(value, base) and marked_by in vars(value):
                yield value


@cache
def drivers() -> Mapping[str, type[Driver]]:
    """Every driver by model. A plug-in cannot replace a built-in one."""
    installed = [entry.load() for entry in entry_points(group=ENTRY_POINT_GROUP)]
    return {d.model: d for d in (*installed, *subclasses_in(_drivers, Driver, "model"))}


class Cables:
    """Makes the real transports: VISA for a resource name, pyserial for a port or URL."""

    def __init__(self) -> None:
        self._buses: defaultdict[int, asyncio.Lock] = defaultdict(asyncio.Lock)

    def __call__(self, connection: Connection, dialect: Dialect) -> Transport:
        if "::" not in connection.address:
            from firmware_bridge.links._serial import SerialTransport

            return SerialTransport(connection.address, dialect)
        from firmware_bridge.links._visa import VisaTransport

        board = re.match(r"GPIB(\d*)::", connection.address, re.I)
        bus = self._buses[int(board[1] or 0)] if board else None
        return VisaTransport(connection.address, dialect, connection.visa_library, bus)


def make_drivers(
    connections: Iterable[Connection], clock: Clock, transports: Transports
) -> dict[str, Driver]:
    """A driver per connection, not yet connected. Modules of one mainframe share its link."""
    links: dict[str, Link] = {}
    made = {}
    for connection in connections:
        driver = drivers()[connection.model]
        if connection.address not in links:
            dialect = driver.dialect_for(connection.address, driver_options(connection))
            dialect = replace(
                dialect,
                serial_number=connection.serial_number,
                timeout_s=connection.timeout_s or dialect.timeout_s,
                serial=(connection.baud_rate or dialect.serial[0], *dialect.serial[1:]),
            )
            transport = transports(connection, dialect)
            links[connection.address] = Link(connection.name, transport, dialect, clock)
        made[connection.name] = driver(links[connection.address], connection.options)
    return made


def driver_options(connection: Connection) -> dict[str, Option]:
    """The station's options over the driver's defaults."""
    return {**drivers()[connection.model].defaults, **connection.options}
