"""The lock that keeps a second program off a serial port."""

import fcntl
import os
from pathlib import Path


class PortLock:
    """The lock of pyserial's `exclusive`, taken before any library opens the port.

    Opening alone would change the line's speed and discard a reply that the first program awaits.
    """

    def __init__(self, port: str) -> None:
        self._port = Path(port)
        self._descriptor: int | None = None

    def acquire(self) -> None:
        """A URL, or a port that is missing, is left for the library to deal with."""
        if self._descriptor is not None or not self._port.is_char_device():
            return
        descriptor = os.open(self._port, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(descriptor)
            raise OSError(
                "another program has this port open, perhaps a cell that is running; end it first"
            ) from None
        self._descriptor = descriptor

    def release(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            os.close(descriptor)
