"""Tells a crash that the daemon brought on itself from a kill that came from outside."""

import faulthandler
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_MARK_BYTES = 64
_UNSAVED = "!"


class CrashNote:
    """A file whose first line names the device being measured.

    A fatal signal of the daemon's own making appends a traceback to it, and the guard a line if
    the daemon hung. A kill from outside appends nothing, and so blames no device. Its
    first byte tells whether the database is behind the daemon, because the disk refuses it.
    """

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        text = os.pread(descriptor, 1 << 16, 0).decode(errors="replace")
        self.unsaved = text.startswith(_UNSAVED)
        mark, self.cause = text[1:_MARK_BYTES].split(), text[_MARK_BYTES:].strip()
        self.culprit: tuple[str, int] | None = None
        if self.cause and len(mark) == 2 and mark[1].isdigit():
            self.culprit = mark[0], int(mark[1])

    def clear(self) -> None:
        """Forget the last crash. The file keeps its block, so a full disk cannot refuse a mark."""
        self.at_step("", None)
        self.mark_unsaved(self.unsaved)
        with suppress(OSError):
            os.ftruncate(self.descriptor, _MARK_BYTES)
        os.lseek(self.descriptor, _MARK_BYTES, os.SEEK_SET)

    def at_step(self, run: str, step: int | None) -> None:
        mark = "" if step is None else f"{run} {step}"
        self._write(f"{mark:<{_MARK_BYTES - 2}}\n", 1)

    def mark_unsaved(self, unsaved: bool) -> None:
        self._write(_UNSAVED if unsaved else " ", 0)

    def _write(self, text: str, offset: int) -> None:
        with suppress(OSError):
            os.pwrite(self.descriptor, text.encode(), offset)


@contextmanager
def crash_note(database: Path) -> Iterator[CrashNote]:
    descriptor = os.open(f"{database}.crash", os.O_RDWR | os.O_CREAT, 0o660)
    try:
        note = CrashNote(descriptor)
        note.clear()
        faulthandler.enable(descriptor)
        yield note
    finally:
        faulthandler.disable()
        os.close(descriptor)
