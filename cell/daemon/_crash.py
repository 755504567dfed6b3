"""Tells a crash that the daemon brought on itself from a kill that came from outside."""

import faulthandler
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cell._errors import InputError

_MARK_BYTES = 64
_UNSAVED = "!"


class CrashNote:
    """A file whose first line names the device being measured.

    A fatal signal of the daemon's own making appends a traceback to it, and the guard a line if
    the daemon hung. A kill from outside appends nothing, and so blames no device. Its
    first byte tells whether the database is behind the daemon, because the disk refuses it.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        text = ""
        with suppress(OSError), open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
            text = (file.read(1 << 16) or b"").decode(errors="replace")
        self.unsaved = text.startswith(_UNSAVED)
        mark, self.cause = text[1:_MARK_BYTES].split(), text[_MARK_BYTES:].strip()
        self.culprit: tuple[str, int] | None = None
        if self.cause and len(mark) == 2 and mark[1].isdigit():
            self.culprit = mark[0], int(mark[1])
        try:
            self.descriptor = _open(path)
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from error

    def mend(self) -> None:
        """Put the note back at its path, if it was deleted, moved or replaced."""
        with suppress(OSError):
            if os.path.samestat(os.fstat(self.descriptor), self._path.stat()):
                return
        with suppress(OSError), open(_open(self._path), "wb", buffering=0) as file:
            file.truncate()
            file.write(os.pread(self.descriptor, _MARK_BYTES, 0))
            os.dup2(file.fileno(), self.descriptor, inheritable=False)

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
        self.mend()
        with suppress(OSError):
            os.pwrite(self.descriptor, text.encode(), offset)


def _open(path: Path) -> int:
    flags = os.O_RDWR | os.O_CREAT
    with suppress(PermissionError):
        return os.open(path, flags, 0o660)
    path.unlink(missing_ok=True)
    return os.open(path, flags, 0o660)


def _beside(database: Path) -> Path:
    return Path(f"{database}.crash")


def note_hang(database: Path) -> None:
    flags = os.O_WRONLY | os.O_APPEND | os.O_NONBLOCK
    with suppress(OSError), open(os.open(_beside(database), flags), "wb", buffering=0) as file:
        file.write(b"The daemon hung.\n")


@contextmanager
def crash_note(database: Path) -> Iterator[CrashNote]:
    note = CrashNote(_beside(database))
    try:
        note.clear()
        faulthandler.enable(note.descriptor)
        yield note
    finally:
        faulthandler.disable()
        os.close(note.descriptor)
