"""The standard streams, which may be closed or lead to a full disk."""

import io
import os
import sys
from typing import TYPE_CHECKING

from cell._errors import CellError

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer


class ReaderGoneError(Exception):
    """The program that reads the output, such as `head`, has had enough."""


class _Stream(io.FileIO):
    """Output fails once, and the rest is dropped. A message for people never fails a command."""

    failed = False

    def write(self, data: "ReadableBuffer", /) -> int:
        try:
            if not self.failed:
                return super().write(data)
        except OSError as error:
            if self.fileno() == 1:
                self.failed = True
                if isinstance(error, BrokenPipeError):
                    raise ReaderGoneError from error
                raise CellError(f"the output cannot be written: {error.strerror}") from error
        return memoryview(data).nbytes


def take_streams() -> None:
    """A closed descriptor is filled, or the next file or link to be opened would get the text."""
    while (spare := os.open(os.devnull, os.O_RDONLY)) <= 2:
        os.set_inheritable(spare, True)
    os.close(spare)
    if sys.stdout is sys.__stdout__:
        sys.stdout = _text(1, sys.stdout)
    if sys.stderr is sys.__stderr__:
        sys.stderr = _text(2, sys.stderr)


def _text(descriptor: int, former: object) -> io.TextIOWrapper:
    return io.TextIOWrapper(
        io.BufferedWriter(_Stream(descriptor, "w", closefd=False)),
        encoding=getattr(former, "encoding", None),
        errors="backslashreplace",  # a name may be beyond the locale
        line_buffering=any(getattr(former, a, False) for a in ("line_buffering", "write_through")),
    )
