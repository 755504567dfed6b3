"""The control socket: one JSON line in, one out, for the socket's owner and group alone."""

import asyncio
import json
import logging
import os
import pwd
import socket
import stat
import struct
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from cell._errors import CellError, InputError, UnavailableError
from cell._socket import short_address

MAX_REQUEST_BYTES = 4 << 20
_REQUEST_S = 10.0
_log = logging.getLogger("cell")
Handler = Callable[[Mapping[str, Any], str], Awaitable[dict[str, Any]]]


@asynccontextmanager
async def control_socket(path: Path, handle: Handler) -> AsyncIterator[None]:
    """Serve while the block lasts. `handle` gets each request with its user's name."""
    clients: set[asyncio.Task[None]] = set()

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        clients.add(task := asyncio.create_task(_serve(reader, writer, handle)))
        task.add_done_callback(clients.discard)
        task.add_done_callback(lambda _: writer.close())

    server = await asyncio.start_unix_server(accept, sock=_bind(path), limit=MAX_REQUEST_BYTES)
    try:
        yield
    finally:
        server.close()
        path.unlink(missing_ok=True)
        for task in clients:
            task.cancel()
        await asyncio.gather(*clients, return_exceptions=True)


def _bind(path: Path) -> socket.socket:
    listener = socket.socket(socket.AF_UNIX)
    try:
        with short_address(path) as address:
            _remove_stale(path, address)
            # Linux gives the file the descriptor's mode, so it is never open to others.
            os.fchmod(listener.fileno(), 0o660)
            listener.bind(address)
        path.chmod(0o660)
    except OSError as error:
        listener.close()
        raise InputError(f"{path}: cannot be made a socket: {error.strerror or error}") from error
    except CellError:
        listener.close()
        raise
    return listener


def _remove_stale(path: Path, address: str) -> None:
    if not path.exists():
        return
    if not stat.S_ISSOCK(path.stat().st_mode):
        raise InputError(f"{path}: is a file and no socket; name another under `socket`")
    with socket.socket(socket.AF_UNIX) as probe:
        if probe.connect_ex(address) == 0:
            raise UnavailableError(f"{path}: is being served already")
    path.unlink()


async def _serve(
    reader: asyncio.StreamReader, writer: asyncio.StreamWriter, handle: Handler
) -> None:
    try:
        reply = await handle(await _request(reader), await _user(writer))
    except CellError as error:
        reply = {"error": str(error), "exit_code": error.exit_code}
    except Exception as error:  # one bad request must not end a run
        _log.exception("a request failed")
        reply = {"error": f"the request failed: {error!r}", "exit_code": 1}
    with suppress(OSError):
        writer.write(json.dumps(reply, allow_nan=False).encode() + b"\n")
        await writer.drain()


async def _request(reader: asyncio.StreamReader) -> Mapping[str, Any]:
    try:
        async with asyncio.timeout(_REQUEST_S):
            request = json.loads(await reader.readuntil())
    except asyncio.LimitOverrunError as error:
        raise InputError(f"a request is limited to {MAX_REQUEST_BYTES >> 20} MiB") from error
    except (ValueError, EOFError, OSError, RecursionError):
        request = None
    if not isinstance(request, dict):
        raise InputError("a request is one JSON object on one line")
    return request


async def _user(writer: asyncio.StreamWriter) -> str:
    """Who is asking, as the kernel tells it and not as the client claims."""
    peer = writer.get_extra_info("socket").getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    _, uid, _ = struct.unpack("iII", peer)
    return await asyncio.to_thread(_name_of, uid)  # a directory server can be slow


@cache
def _name_of(uid: int) -> str:
    try:
        return pwd.getpwuid(uid).pw_name
    except KeyError:
        return f"uid {uid}"
