"""What a screen shows beside the status: the wafer map, the last curve and the trends.

All come from the database, so they are whole after a restart. None grows with the run.
"""

import math
import sqlite3
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from cell.extract._internal import SWEPT
from cell.model import SCHEMA, Curves
from cell.run._job import Job
from cell.run._machine import StateMachine
from cell.settings import SEARCH, Die, search_curves
from cell.store import Reader

MAP_SIDE = 40
POINTS = 120
_HISTORY_ROWS = 720  # two hours, at the default interval
_PAGE = 1000
_DEVICES_TRIED = 20
_SEVERITY = ("pass", "invalid", "fail")
_MEASURED = {"id": "A", "c": "F", "i": "A", "ic": "A"}
_NO_CURVE: dict[str, Any] = dict.fromkeys(("die", "device", "test", "kind", "verdict", "x", "y"))
_T = TypeVar("_T")


class View:
    """It reads only when asked, and only the results that are new since it was last asked."""

    def __init__(self, machine: StateMachine) -> None:
        self._machine = machine
        self._run = _RunView(None)
        self._topics: dict[str, dict[str, Any]] = {}
        self._trend: dict[str, Any] = {}

    async def topics(self) -> dict[str, dict[str, Any]]:
        """The messages by topic. While the disk fails, they stay as they last were."""
        machine = self._machine
        job, writes = machine.job or machine.last_job, machine.cell.writes
        with suppress(sqlite3.DatabaseError):
            # Page by page, so that catching up with a long run lets its commits through.
            while not writes.failure and await writes.read(partial(self._refresh, job)):
                pass
        return self._topics

    def _refresh(self, job: Job | None, reader: Reader) -> bool:
        """Runs in the database's thread, which alone touches the state. True if there is more."""
        if self._run.id != (job.run.id if job else None):
            self._run = _RunView(job)
        if self._run.advance(reader):
            return True
        newest = [time for time, *_ in reader.last_telemetry(1)]
        if not self._trend or self._trend["time"][-1:] != newest:
            self._trend = _trend(reader)
        stamp = {"schema": SCHEMA, "cell": self._machine.cell.station.name}
        topics = self._run.topics(reader) | {"trend": self._trend}
        self._topics = {topic: stamp | message for topic, message in topics.items()}
        return False


class _RunView:
    """A wafer wider than the map shares each place between `pitch` by `pitch` dies."""

    def __init__(self, job: Job | None) -> None:
        dies = job.plan.dies if job else []
        self.id = job.run.id if job else None
        self._lot = job.run.lot if job else None
        self._wafer = job.run.wafer if job else None
        axes = list(zip(*dies, strict=True)) or [(0,), (0,)]
        self._corner = [min(axis) for axis in axes]
        self._pitch = max((max(axis) - min(axis)) // MAP_SIDE + 1 for axis in axes)
        self._places: dict[Die, tuple[str, int] | None] = dict.fromkeys(map(self._place, dies))
        self._bins: Counter[tuple[int, str]] = Counter()
        self._step = -1
        self._total = job.plan.total if job else 0
        self._topics: dict[str, dict[str, Any]] | None = None

    def _place(self, die: Die) -> Die:
        (x, y), (left, top) = die, self._corner
        return x - (x - left) % self._pitch, y - (y - top) % self._pitch

    def advance(self, reader: Reader) -> bool:
        """Take in the next page of device results, which are final in the order of their steps."""
        sql = (
            "SELECT step, die_x, die_y, verdict, bin FROM results "
            "WHERE run = ? AND step > ? AND step < ? AND final ORDER BY step LIMIT ?"
        )
        rows = reader.database.execute(sql, [self.id, self._step, self._total, _PAGE]).fetchall()
        for step, x, y, verdict, number in rows:
            place = self._place((x, y))
            known = self._places.get(place)
            if known is None or _SEVERITY.index(verdict) > _SEVERITY.index(known[0]):
                self._places[place] = verdict, number
            self._bins[number, verdict] += 1
            self._step, self._topics = step, None
        return len(rows) == _PAGE

    def topics(self, reader: Reader) -> dict[str, dict[str, Any]]:
        if self._topics is None:
            self._topics = {"wafer": self._map(), "curve": {"run": self.id} | self._curve(reader)}
        return self._topics

    def _map(self) -> dict[str, Any]:
        return {
            "run": self.id,
            "lot": self._lot,
            "wafer": self._wafer,
            "pitch": self._pitch,
            "dies": [
                {"die": die, "verdict": known and known[0], "bin": known and known[1]}
                for die, known in self._places.items()
            ],
            "bins": [
                {"bin": number, "verdict": verdict, "count": count}
                for (number, verdict), count in sorted(self._bins.items())
            ],
        }

    def _curve(self, reader: Reader) -> dict[str, Any]:
        """From the last device that was swept: a dead one has only its contact check."""
        for result in reader.last_devices(self.id or "", self._total, _DEVICES_TRIED):
            if sweep := _longest_sweep(result.curves):
                return {
                    "die": result.die,
                    "device": result.device,
                    "verdict": result.verdict,
                } | sweep
        return _NO_CURVE


def _longest_sweep(curves: Curves) -> dict[str, Any] | None:
    """A test's search points count as one sweep, in the order of their bias."""
    best, most = None, 1
    for test in dict.fromkeys(key.partition(SEARCH)[0] for key in curves):
        first, *others = curves.get(test, ())[:1] or search_curves(curves, test)
        name = next((name for name in _MEASURED if name in first.columns), None)
        if name is None:
            continue
        parts = [c.take(c.trusted()) for c in (first, *others) if c.bias == first.bias]
        points = sorted(p for c in parts for p in zip(c.x.tolist(), c[name].tolist(), strict=True))
        if len(points) > most:
            xs, ys = map(list, zip(*_thin(points), strict=True))
            x, y = _axis(SWEPT[first.kind], "V", xs), _axis(name, _MEASURED[name], ys)
            best, most = {"test": test, "kind": first.kind, "x": x, "y": y}, len(points)
    return best


def _axis(name: str, unit: str, values: list[float]) -> dict[str, Any]:
    return {"name": name, "unit": unit, "values": values}


def _trend(reader: Reader) -> dict[str, Any]:
    rows = _thin(reader.last_telemetry(_HISTORY_ROWS))[::-1]
    names = ("time", "temperature_k", "field_t")
    return {name: [row[column] for row in rows] for column, name in enumerate(names)}


def _thin(items: Sequence[_T]) -> list[_T]:
    return list(items[:: math.ceil(len(items) / POINTS) or 1])
