"""A trace on disk: JSON lines, written off the event loop, in two files of bounded size."""

import dataclasses
import enum
import json
import math
import os
import queue
import threading
import time
from collections.abc import Mapping, Sequence, Set
from pathlib import Path
from typing import Any, BinaryIO

from firmware_bridge import roles

FORMAT = 1
Event = dict[str, Any]
_BACKLOG = 20_000
_CLOSE_S = 2.0
_LOOK_S = 0.5


class TraceWriter:
    """A slow or full disk costs lines of the trace, and never holds up an instrument."""

    def __init__(self, path: Path, max_bytes: int) -> None:
        self.error: OSError | None = None
        self._path, self._max_bytes = path, max_bytes
        self._queue: queue.SimpleQueue[Event | None] = queue.SimpleQueue()
        self._headers: list[Event] = []
        self._dropping = False
        self._look_at = 0.0
        self._file: BinaryIO = path.open("ab")
        if self._file.tell():
            self._file.write(b"\n")  # a killed writer may have left half a line
        self._thread = threading.Thread(target=self._drain, name="trace", daemon=True)
        self._thread.start()

    def put(self, event: Event) -> None:
        if not self._thread.is_alive():
            return
        full = self._queue.qsize() >= _BACKLOG
        if not full:
            self._queue.put(event)
        elif not self._dropping:
            self._queue.put({"time": event["time"], "event": "gap"})
        self._dropping = full

    def close(self) -> None:
        self._queue.put(None)
        self._thread.join(_CLOSE_S)

    def _drain(self) -> None:
        try:
            try:
                while (event := self._queue.get()) is not None:
                    self._append(event)
            finally:
                self._file.close()
        except OSError as error:
            self.error = error

    def _append(self, event: Event) -> None:
        line = _line(event)
        full = self._file.tell() + len(line) > self._max_bytes
        if (full or time.monotonic() > self._look_at) and not self._in_place():
            self._begin_anew()
        elif full:
            self._file.close()
            self._path.replace(f"{self._path}.1")
            self._begin_anew()
        if event["event"] in ("start", "link", "driver"):
            self._headers.append(event)
        self._file.write(line)
        if self._queue.empty():
            self._file.flush()

    def _in_place(self) -> bool:
        """False once the file has been deleted, moved or replaced."""
        self._look_at = time.monotonic() + _LOOK_S
        try:
            return os.path.samestat(os.fstat(self._file.fileno()), self._path.stat())
        except FileNotFoundError:
            return False

    def _begin_anew(self) -> None:
        self._file.close()
        self._file = self._path.open("ab")
        self._file.writelines(_line({**header, "continued": True}) for header in self._headers)


def _line(event: Event) -> bytes:
    return json.dumps(event, separators=(",", ":")).encode() + b"\n"


def read_sessions(path: Path | str) -> list[list[Event]]:
    """The events of each process that wrote to the file, each with its `line` number."""
    sessions: list[list[Event]] = []
    torn = 0
    for number, text in enumerate(Path(path).read_bytes().splitlines(), 1):
        if not text.strip():
            continue
        try:
            event = {**json.loads(text), "line": number}
            kind = event["event"]
        except (ValueError, TypeError, KeyError):
            event, kind = None, None
        if kind == "start" and event is not None:
            if event.get("format") != FORMAT:
                raise ValueError(
                    f"{path}, line {number}: expected trace format {FORMAT}, got "
                    f"{event.get('format')!r}; use the version that wrote it"
                )
            sessions.append([event])
            torn = 0
        elif torn or not sessions:
            raise ValueError(f"{path}, line {torn or number}: expected an event of a wire trace")
        elif event is None:
            torn = number  # as the last line of a process that was killed may be
        else:
            sessions[-1].append(event)
    if not sessions:
        raise ValueError(f"{path}: expected a wire trace, but the file is empty")
    return sessions


def encode(value: object) -> object:
    """A role's argument or result as plain JSON."""
    if isinstance(value, enum.Enum):
        return {"type": type(value).__name__, "name": value.name}
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if dataclasses.is_dataclass(value):
        fields = {f.name: encode(getattr(value, f.name)) for f in dataclasses.fields(value)}
        return {"type": type(value).__name__, "fields": fields}
    if isinstance(value, Mapping):
        return {"pairs": [[encode(key), encode(item)] for key, item in value.items()]}
    if isinstance(value, Set):
        return {"set": sorted((encode(item) for item in value), key=str)}
    if isinstance(value, Sequence):
        return [encode(item) for item in value]
    if hasattr(value, "tolist"):  # numpy's arrays and numbers
        return encode(value.tolist())
    return {"repr": repr(value)}


def decode(value: Any) -> object:
    """The reverse of `encode`. A trace can name the roles' own types and no others."""
    match value:
        case list():
            return tuple(map(decode, value))
        case {"float": text}:
            return float(text)
        case {"pairs": pairs}:
            return {decode(key): decode(item) for key, item in pairs}
        case {"set": items}:
            return frozenset(map(decode, items))
        case {"type": kind, "name": name} if kind in roles.__all__:
            return getattr(roles, kind)[name]
        case {"type": kind, "fields": fields} if kind in roles.__all__:
            return getattr(roles, kind)(**{name: decode(item) for name, item in fields.items()})
        case dict():
            raise ValueError(f"expected a value of an instrument role, got {str(value)[:80]}")
    return value
