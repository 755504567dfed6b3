"""Records what crosses each link, and plays it back to the real drivers."""

import asyncio
import functools
import inspect
import itertools
from collections import deque
from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TypeVar

from firmware_bridge._catalogue import Connection, Transports
from firmware_bridge._clock import Clock
from firmware_bridge._errors import LinkError
from firmware_bridge.drivers._driver import Driver
from firmware_bridge.links._link import Dialect
from firmware_bridge.links._trace_file import FORMAT, Event, TraceWriter, encode, read_sessions
from firmware_bridge.links._transport import Transport

WIRE_EVENTS = ("open", "close", "send", "receive", "clear", "poll")
_D = TypeVar("_D", bound=Driver)
_call: ContextVar[tuple[str, int] | None] = ContextVar("call", default=None)


class Tracer:
    """Appends to `path`, which becomes `path.1` at `max_bytes`. Make it inside the event loop.

    Raises `OSError` if the file cannot be opened. A later failure ends the trace, and is kept
    in `error`.
    """

    def __init__(self, path: Path | str, max_bytes: int = 32 << 20) -> None:
        self._clock = Clock()
        self._writer = TraceWriter(Path(path), max_bytes)
        self._calls = itertools.count(1)
        self.note({"event": "start", "format": FORMAT})

    @property
    def error(self) -> OSError | None:
        return self._writer.error

    def wrap(self, transports: Transports) -> Transports:
        def traced(connection: Connection, dialect: Dialect) -> Transport:
            name = connection.name
            link = {"address": connection.address, "timeout_s": dialect.timeout_s}
            self.note({"instrument": name, "event": "link", "model": connection.model, **link})
            return _Recorder(name, transports(connection, dialect), self)

        return traced

    def watch(self, name: str, driver: _D) -> _D:
        """Record the calls that this driver gets from now on, so that a test can repeat them."""
        header = {"model": driver.model, "options": dict(driver.options), "link": driver.link.name}
        self.note(
            {"instrument": name, "event": "driver", **header, "speed": driver.link.clock.speed}
        )
        for method in operations(driver):
            setattr(driver, method, self._watched(name, method, getattr(driver, method)))
        return driver

    def close(self) -> None:
        self._writer.close()

    def note(self, event: Event) -> None:
        self._writer.put({"time": self._clock.timestamp(), **event})

    @contextmanager
    def noting(self, event: Event) -> Iterator[Event]:
        """Note an event once its block has ended, with how it ended and how long it took."""
        began_s = self._clock.now()
        try:
            yield event
        except asyncio.CancelledError:
            event["cancelled"] = True
            raise
        except Exception as error:
            event |= {"error": type(error).__name__, "message": str(error)}
            raise
        finally:
            self.note({**event, "took_s": round(self._clock.now() - began_s, 6)})

    def _watched(
        self, name: str, method: str, operation: Callable[..., Awaitable[object]]
    ) -> Callable[..., Awaitable[object]]:
        @functools.wraps(operation)
        async def watched(*args: object, **kwargs: object) -> object:
            if (outer := _call.get()) and outer[0] == name:  # the driver is calling itself
                return await operation(*args, **kwargs)
            number = next(self._calls)
            head = {"instrument": name, "event": "call", "call": number, "method": method}
            keywords = {key: encode(value) for key, value in kwargs.items()}
            self.note({**head, "args": encode(args), "kwargs": keywords})
            token = _call.set((name, number))
            try:
                with self.noting({**head, "event": "return"}) as event:
                    result = await operation(*args, **kwargs)
                    event["result"] = encode(result)
                    return result
            finally:
                _call.reset(token)

        return watched


def operations(driver: Driver) -> list[str]:
    """The names of a driver's public coroutine methods."""
    members = inspect.getmembers(type(driver), inspect.iscoroutinefunction)
    return [name for name, _ in members if not name.startswith("_")]


class _Recorder:
    def __init__(self, name: str, inner: Transport, tracer: Tracer) -> None:
        self._name, self._inner, self._tracer = name, inner, tracer

    @contextmanager
    def _noting(self, kind: str, **fields: str) -> Iterator[Event]:
        call = {"call": within[1]} if (within := _call.get()) else {}
        with self._tracer.noting({"instrument": self._name, "event": kind, **call, **fields}) as e:
            yield e

    async def open(self) -> None:
        with self._noting("open"):
            await self._inner.open()

    async def close(self) -> None:
        with self._noting("close"):
            await self._inner.close()

    async def send(self, data: bytes) -> None:
        with self._noting("send", data=data.decode("latin-1")):
            await self._inner.send(data)

    async def receive(self, timeout_s: float) -> bytes:
        with self._noting("receive") as event:
            data = await self._inner.receive(timeout_s)
            event["data"] = data.decode("latin-1")
            return data

    async def clear(self) -> bool:
        with self._noting("clear") as event:
            event["result"] = cleared = await self._inner.clear()
            return cleared

    async def poll(self) -> int | None:
        with self._noting("poll") as event:
            event["result"] = status = await self._inner.poll()
            return status


class TraceMismatch(Exception):
    """A driver did not do as the trace says. It is no `InstrumentError`: nothing should retry."""

    def __init__(self, path: Path | str, line: int, expected: str, got: str) -> None:
        super().__init__(f"{path}, line {line}: expected {expected}, got {got}")
        self.line, self.expected, self.got = line, expected, got


def describe(event: Event) -> str:
    return f"{event['event']} {event['data']!r}" if "data" in event else str(event["event"])


class Player:
    """One link's part of a trace as a transport. Each step takes as long as it did."""

    def __init__(self, path: Path | str, name: str, events: Iterable[Event]) -> None:
        self.events = deque(
            event
            for event in events
            if event["event"] == "gap"
            or (event["event"] in WIRE_EVENTS and event["instrument"] == name)
        )
        self.played: Callable[[Event], None] = lambda event: None
        self._path = path
        self._end_line = self.events[-1]["line"] + 1 if self.events else 1

    def _silent(self) -> bool:
        head = self.events[0] if self.events else {}
        return head.get("event") == "receive" and not (head.get("data") or "error" in head)

    async def _play(self, got: Event) -> Event:
        await asyncio.sleep(0)  # a cancel that is due comes before the comparison
        # How many reads a silence takes depends on the timers, so that is no mismatch.
        while got["event"] != "receive" and self._silent():
            self.played(self.events.popleft())
        if not self.events:
            raise TraceMismatch(self._path, self._end_line, "nothing more", describe(got))
        event = self.events[0]
        if any(event.get(key) != value for key, value in got.items()):
            raise TraceMismatch(self._path, event["line"], describe(event), describe(got))
        await asyncio.sleep(event.get("took_s", 0))
        self.played(self.events.popleft())
        if event.get("cancelled"):
            await asyncio.sleep(0)
        if "error" in event:
            raise LinkError(event["message"])
        return event

    async def open(self) -> None:
        await self._play({"event": "open"})

    async def close(self) -> None:
        # Clean-up after a mismatch must not hide it behind another.
        if self.events and self.events[0]["event"] == "close":
            await self._play({"event": "close"})

    async def send(self, data: bytes) -> None:
        await self._play({"event": "send", "data": data.decode("latin-1")})

    async def receive(self, timeout_s: float) -> bytes:
        if not self.events or self.events[0]["event"] != "receive":
            await asyncio.sleep(timeout_s)
            return b""
        return str((await self._play({"event": "receive"})).get("data", "")).encode("latin-1")

    async def clear(self) -> bool:
        return bool((await self._play({"event": "clear"})).get("result"))

    async def poll(self) -> int | None:
        status: int | None = (await self._play({"event": "poll"})).get("result")
        return status


def replay(path: Path | str) -> Transports:
    """Transports that answer from a trace, and raise `TraceMismatch` if a driver strays from it."""
    events = [event for session in read_sessions(path) for event in session]
    return lambda connection, dialect: Player(path, connection.name, events)
