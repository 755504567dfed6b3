"""What the guard leaves for the next daemon and the operator: the coil's record, faults, events."""

import asyncio
import secrets
import sqlite3
from collections import deque
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from typing import Any

from cell._threads import in_thread
from cell.daemon._guard_link import Message
from cell.model import Event
from cell.settings import Station
from cell.store import Writer, open_for_writing
from firmware_bridge._internal import Clock

GUARD_FAULTS = "guard-faults"
"""The key in the database's memory of each fault's message, by its code."""
FIELD_LOST = "field-lost"
"""Among those, and in place of a message: when a field that was lost was last confirmed."""
PARK = "park"
"""Among those too: a person has had the guard park, and the next daemon does the rest."""
UNSECURED = "unsecured"
"""The key in the database's memory that is true until an ending has confirmed the safe state."""
_MOST_EVENTS = 100
_LONGEST_MESSAGE = 600
_RETRY_S = 1.0
_SAVE_S = 1.0
_FIRST_ACTION_S = 0.15


def add_events(notes: Message, writer: Writer) -> None:
    """Both the guard and the daemon that takes over add them, so a repeat is passed over."""
    for fields in notes["events"]:
        with suppress(sqlite3.IntegrityError):
            writer.add_event(Event(**fields))


class GuardNotes:
    """A `CoilMemory` that never depends on the disk. `keep` writes it there whenever it can."""

    def __init__(self, station: Station, clock: Clock, say: Callable[[str], None]) -> None:
        self.coil: dict[str, Any] | None = None
        self.secured = False
        self._station, self._clock, self._say = station, clock, say
        self._faults: dict[str, str] = {}
        self._events: deque[Event] = deque(maxlen=_MOST_EVENTS)
        self._changed, self._saved = asyncio.Event(), asyncio.Event()
        self._writing: asyncio.Task[None] | None = None
        self._refused = False

    def load(self) -> dict[str, Any] | None:
        return self.coil

    def set(self, state: dict[str, Any]) -> None:
        self.coil = state
        self._touch()

    async def save(self, state: dict[str, Any]) -> None:
        self.set(state)
        with suppress(TimeoutError):
            async with asyncio.timeout(_SAVE_S):
                await self._saved.wait()

    def fault(self, code: str, message: str) -> None:
        self._faults.setdefault(code, message[:_LONGEST_MESSAGE])
        self.event(code, message)

    def field_lost(self, since: str) -> None:
        self._faults.setdefault(FIELD_LOST, since)
        self._touch()

    def park(self) -> None:
        self._faults[PARK] = ""
        self.event("guard", "`cell park` has reached the guard, which empties the coil")

    @property
    def first_fault(self) -> tuple[str, str] | tuple[None, None]:
        faults = (fault for fault in self._faults.items() if fault[0] not in (FIELD_LOST, PARK))
        return next(faults, (None, None))

    def event(self, code: str, message: str) -> None:
        self._say(message)
        self._events.append(
            Event(
                id=secrets.token_hex(12),
                cell=self._station.name,
                time=self._clock.timestamp(),
                run=None,
                kind="daemon" if code == "guard" else "alarm",
                code=code,
                user=None,
                message=message[:_LONGEST_MESSAGE],
            )
        )
        self._touch()

    def _touch(self) -> None:
        self._saved.clear()
        self._changed.set()

    def contents(self) -> Message:
        events = [dict(vars(event)) for event in self._events]
        return {"coil": self.coil, "faults": dict(self._faults), "events": events}

    @property
    def stranded(self) -> bool:
        """The disk refuses something that the next daemon must know."""
        return self._refused and bool(self._faults or self.coil)

    async def until_safe_to_leave(self) -> None:
        while not self._saved.is_set() and (self.stranded or not self._refused):
            await asyncio.sleep(0.02)

    async def keep(self) -> None:
        await asyncio.sleep(_FIRST_ACTION_S)  # a busy thread would slow the first commands
        while True:
            await self._changed.wait()
            self._changed.clear()
            self._writing = asyncio.create_task(self._write())
            await asyncio.shield(self._writing)
            if self._refused:
                await asyncio.sleep(_RETRY_S)

    async def finish_writing(self) -> None:
        """Once `keep` is cancelled: no write of the guard's may land after the next daemon's."""
        if self._writing is not None:
            await asyncio.wait([self._writing], timeout=3 * _SAVE_S)

    async def _write(self) -> None:
        try:
            await in_thread(
                partial(_write_to_database, self._station, self.contents(), self.secured)
            )
        except Exception as error:  # whatever is wrong with the disk, protection goes on
            if not self._refused:
                self._say(f"the database is not written: {error}")
            self._refused = True
            self._changed.set()
        else:
            self._refused = False
            if not self._changed.is_set():
                self._saved.set()


def _write_to_database(station: Station, notes: Message, secured: bool) -> None:
    with closing(open_for_writing(station.database)) as database:
        writer = Writer(database, publishing=station.mqtt is not None)
        with writer.transaction():
            if notes["coil"] is not None:
                writer.remember("coil", notes["coil"])
            if secured:
                writer.remember(UNSECURED, False)
            if faults := notes["faults"]:
                writer.remember(GUARD_FAULTS, (writer.recall(GUARD_FAULTS) or {}) | faults)
            add_events(notes, writer)
