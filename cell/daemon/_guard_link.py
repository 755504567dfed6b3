"""How a daemon or a command talks to a guard: one JSON object to a packet."""

import json
import os
import signal
import socket
import struct
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

from cell._errors import UnavailableError

LARGEST_PACKET = 1 << 18
_MOST_SOCKETS = 253  # the kernel's limit for one packet
_GREETING_S = 5.0
_ANSWER_S = 150.0  # longer than the safe state's deadlines
Message = dict[str, Any]


class SilentGuardError(UnavailableError):
    """There is a guard, and it does not answer. None does while it stands by a daemon."""


class Peer(NamedTuple):
    pid: int
    uid: int
    gid: int


def peer_of(link: socket.socket) -> Peer:
    return Peer(*struct.unpack("iII", link.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)))


def is_stopped(pid: int) -> bool:
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] in "Tt"
    return False


def wake(pid: int) -> None:
    """A guard that is stopped protects nothing, and only it may know what the coil carries."""
    with suppress(OSError):
        if is_stopped(pid):
            os.kill(pid, signal.SIGCONT)


def send(link: socket.socket, message: Message, *descriptors: int) -> bool:
    """False if the other side has gone, or has long stopped reading."""
    try:
        socket.send_fds(link, [json.dumps(message).encode()], descriptors)
    except OSError:
        return False
    return True


def receive(link: socket.socket) -> Message | None:
    """None once the other side has gone."""
    for _ in range(2):  # the kernel tells of a reset first, and then of what was sent before it
        try:
            message: Message = json.loads(link.recv(LARGEST_PACKET))
        except ConnectionError:
            continue
        except ValueError:
            break
        return message
    return None


def how_to_end(pid: int) -> str:
    return f"`cell serve` takes over from it, and `kill -KILL {pid}` ends it and its protection"


class GuardAtWork:
    """The guard of a daemon that has gone. It works on while this is connected."""

    def __init__(self, link: socket.socket, pid: int, sockets: list[socket.socket]) -> None:
        self.link = link
        self.pid = pid
        self.sockets: dict[bytes, socket.socket] = {s.getsockname(): s for s in sockets}

    @classmethod
    def at(cls, address: bytes) -> Self | None:
        """None if no guard listens there just now."""
        with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as link:
            link.settimeout(_GREETING_S)
            try:
                link.connect(address)
                wake(peer_of(link).pid)
                data, shared, _, _ = socket.recv_fds(link, LARGEST_PACKET, _MOST_SOCKETS)
            except TimeoutError:
                raise _silent(peer_of(link).pid) from None
            except OSError:
                return None
            if not data:
                return None
            greeting = _unless_refused(json.loads(data))
            sockets = [socket.socket(fileno=descriptor) for descriptor in shared]
            link.settimeout(_ANSWER_S)
            return cls(link.dup(), greeting["pid"], sockets)

    def ask(self, request: str, **fields: object) -> Message | None:
        """Blocks. None if the guard has finished meanwhile."""
        send(self.link, {"request": request, **fields})
        return self.answer()

    def answer(self) -> Message | None:
        try:
            reply = receive(self.link)
        except TimeoutError:
            raise _silent(self.pid) from None
        return reply and _unless_refused(reply)

    def drop_sockets(self) -> None:
        """Whoever holds them keeps the station locked after the guard's end."""
        for held in self.sockets.values():
            held.close()

    def close(self) -> None:
        self.drop_sockets()
        self.link.close()


def _unless_refused(reply: Message) -> Message:
    if "refused" in reply:
        raise UnavailableError(reply["refused"])
    return reply


def _silent(pid: int) -> SilentGuardError:
    return SilentGuardError(
        f"the last daemon's guard has this station, and does not answer; `kill -KILL {pid}` ends it"
    )
