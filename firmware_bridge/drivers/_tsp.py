"""What Keithley's TSP instruments share: the error queue, and the way to free a dead socket."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

from firmware_bridge.drivers._driver import Driver, Option
from firmware_bridge.links._link import Dialect

TSP_PREAMBLE = (b"abort\n", b"localnode.prompts = 0 localnode.showerrors = 0\n")
_LONGEST_QUEUE = 128
_COMMAND_PORT, _RECOVERY_PORT = 5025, 5030
_SOCKET = re.compile(r"TCPIP\d*::([^:]+)::(\d+)::SOCKET", re.I)
_THIS_HOST = re.compile(r"localhost|127(\.\d+){3}", re.I)


class TspDriver(Driver):
    defaults: ClassVar[Mapping[str, Option]] = {"recovery_port": _RECOVERY_PORT}

    @classmethod
    def dialect_for(cls, address: str, options: Mapping[str, Option]) -> Dialect:
        if type(port := options["recovery_port"]) is not int or not 0 <= port <= 65535:
            raise ValueError(f"recovery_port is a TCP port, or 0 for none, not {port!r}")
        if (socket := _SOCKET.fullmatch(address)) is None:
            return cls.dialect
        # Behind a tunnel or a serial server, the usual port would be some other program's.
        indirect = _THIS_HOST.fullmatch(socket[1]) or int(socket[2]) != _COMMAND_PORT
        return replace(
            cls.dialect, recovery_port=0 if indirect and port == _RECOVERY_PORT else port
        )

    async def errors(self) -> list[str]:
        found: list[str] = []
        while len(found) < _LONGEST_QUEUE:
            reply = await self.link.query("print(errorqueue.next())")
            with self.link.parsing(reply, "an error code and its text"):
                fields = reply.split("\t")
                code, text = float(fields[0]), fields[1]
            if not code:
                break
            found.append(f"{code:g},{text}")
        return found
