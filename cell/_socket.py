"""Asks a control socket. Imports little, because `cell status` must start fast."""

import json
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cell._errors import CellError, InputError, UnavailableError

_LONGEST_PATH = 100  # the kernel allows 108 bytes


@contextmanager
def short_address(path: Path) -> Iterator[str]:
    """A socket's path, reached through a descriptor of its folder where it is too long."""
    if len(os.fsencode(path)) <= _LONGEST_PATH:
        yield str(path)
        return
    folder = os.open(path.parent, os.O_PATH)
    try:
        yield f"/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)


def _connect(connection: socket.socket, address: str, timeout_s: float) -> None:
    """With a timeout set, Linux refuses at once while many others are waiting to be heard."""
    deadline = time.monotonic() + timeout_s
    while True:
        try:
            return connection.connect(address)
        except BlockingIOError:
            if time.monotonic() > deadline:
                raise
        time.sleep(0.002)


def ask(
    path: Path, request: dict[str, Any], *, server: str = "serve", timeout_s: float = 120.0
) -> dict[str, Any]:
    """One request and its reply. `server` is the command that would be listening."""
    who = "daemon" if server == "serve" else "twin"
    try:
        with socket.socket(socket.AF_UNIX) as connection, short_address(path) as address:
            connection.settimeout(timeout_s)
            _connect(connection, address, timeout_s)
            connection.sendall(json.dumps(request).encode() + b"\n")
            with connection.makefile("rb") as stream:
                line = stream.readline()
    except (FileNotFoundError, ConnectionRefusedError) as error:
        raise UnavailableError(f"no {who} is running at {path}; start `cell {server}`") from error
    except PermissionError as error:
        raise UnavailableError(f"{path}: only the {who}'s owner and group may use it") from error
    except OSError as error:
        raise UnavailableError(f"the {who} at {path} does not answer: {error}") from error
    if not line.endswith(b"\n"):
        raise UnavailableError(f"the {who} at {path} ended before it answered")
    reply: dict[str, Any] = json.loads(line)
    if "error" in reply:
        kinds = {kind.exit_code: kind for kind in (InputError, UnavailableError)}
        raise kinds.get(reply["exit_code"], CellError)(reply["error"])
    return reply
