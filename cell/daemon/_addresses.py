"""One spelling for the many ways in which an instrument's address can be written."""

import os
import re
import socket
import threading
from contextlib import suppress

_LOOK_UP_S = 1.0
_NETWORK = (
    re.compile(r"tcpip\d*::(?P<host>[^:]+)(?:::(?P<port>.+?))?(?:::socket)?"),
    re.compile(r"(?:socket|rfc2217)://(?P<host>[^:]+):(?P<port>\d+).*"),
)


def spellings(address: str) -> set[str]:
    """Two addresses of one instrument have one of these in common."""
    bare = re.sub(r"^ASRL(?=\D)|::INSTR$", "", address.strip(), flags=re.I)
    if bare.startswith("/"):
        return {bare, os.path.realpath(bare)}
    bare = bare.lower()
    for pattern in _NETWORK:
        if found := pattern.fullmatch(bare):
            port = (found["port"] or "inst0").lstrip("0")
            return {f"{host} port {port}" for host in _names_of(found["host"])}
    bare = re.sub(r"^(gpib|usb)::", r"\g<1>0::", bare)
    return {re.sub(r"(?<=::)(0x[\da-f]+|\d+)(?=::|$)", _decimal, bare)}


def _decimal(number: re.Match[str]) -> str:
    return str(int(number[0], 16 if number[0].startswith("0x") else 10))


def _names_of(host: str) -> set[str]:
    """A name server that is away must not hold up the safe state."""
    names = [host]

    def look_up() -> None:
        with suppress(OSError, ValueError, TypeError):
            names.append(socket.gethostbyname(host))

    thread = threading.Thread(target=look_up, daemon=True)
    thread.start()
    thread.join(_LOOK_UP_S)
    return set(names)
