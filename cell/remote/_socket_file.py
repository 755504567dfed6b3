"""The control socket's file, kept at its path."""

import logging
import os
import socket
import stat
import struct
from collections import deque
from contextlib import suppress
from pathlib import Path

from cell._aside import is_at, set_aside
from cell._errors import CellError, InputError, UnavailableError
from cell._socket import short_address

_MODE = 0o660
_log = logging.getLogger("cell")


class SocketFile:
    """`listeners` ends with the one at the path. A shell in a moved folder finds an earlier one."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.listeners: deque[socket.socket] = deque()
        try:
            self._bind()
        except OSError as error:
            problem = error.strerror or error
            raise InputError(f"{path}: cannot be made a socket: {problem}") from error

    def mend(self) -> None:
        """What cannot be put right now is left for the next call."""
        path = self._path
        with suppress(OSError, CellError):
            if is_at(path, self._file):
                if not path.stat().st_mode & stat.S_IWUSR:
                    path.chmod(_MODE)
                return
            path.parent.mkdir(0o770, parents=True, exist_ok=True)
            if os.path.lexists(path) and not path.is_socket():
                set_aside(path)
            self._bind()
            _log.warning("%s was moved, deleted or replaced, and is served again", path)

    def close(self) -> None:
        if is_at(self._path, self._file):
            with suppress(OSError):
                self._path.unlink()
        for listener in self.listeners:
            listener.close()

    def _bind(self) -> None:
        listener = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
        try:
            with short_address(self._path) as address:
                self._remove_stale(address)
                # Linux gives the file the descriptor's mode, so it is never open to others.
                os.fchmod(listener.fileno(), _MODE)
                listener.bind(address)
            listener.listen(socket.SOMAXCONN)
            self._path.chmod(_MODE)
            self._file = self._path.stat()
        except BaseException:
            listener.close()
            raise
        self.listeners.append(listener)

    def _remove_stale(self, address: str) -> None:
        path = self._path
        if not path.exists():
            return
        if not path.is_socket():
            raise InputError(f"{path}: is a file and no socket; name another under `socket`")
        # A listener of our own that was moved away and back is replaced, as a dead one is.
        with socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK) as probe:
            if probe.connect_ex(address) == 0 and not (self.listeners and _is_own(probe)):
                raise UnavailableError(f"{path}: is being served already")
        path.unlink()


def peer_of(connection: socket.socket) -> tuple[int, int]:
    """The process and the user at the other end, as the kernel tells and not as they claim."""
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    pid, uid, _ = struct.unpack("iII", credentials)
    return pid, uid


def _is_own(probe: socket.socket) -> bool:
    return peer_of(probe)[0] == os.getpid()
