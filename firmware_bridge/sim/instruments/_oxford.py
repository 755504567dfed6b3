"""Oxford's legacy protocol, with its ISOBUS prefixes and its local and remote control."""

import re
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import zip_longest
from operator import or_
from typing import ClassVar

from firmware_bridge.sim._scpi import ScpiError, number
from firmware_bridge.sim._simulator import Client, Simulator

_REQUEST = re.compile(r"(\$?)(?:@(\d))?(.*)", re.S)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)")
_CHARACTER_S = 11 / 9600


def code(text: str, *allowed: int) -> int:
    if (value := number(text)) not in allowed:
        raise ValueError(text)
    return int(value)


class OxfordSimulator(Simulator):
    """Set `drops` to have the unit lose the first character of that many requests.

    `neighbours` are the other units on its ISOBUS line, which hear each request too. With
    `first_read_fails`, the first reply after the port opens is lost.
    """

    version: ClassVar[str]
    own_faults: ClassVar[Mapping[str, str]] = {"panel-local": "press_local"}
    request_ends = b"\r"
    turnaround_s = 12 * _CHARACTER_S
    drops = 0
    first_read_fails = False
    _just_opened = False
    neighbours: Sequence["OxfordSimulator"] = ()

    def power_on(self) -> None:
        self.control = 0
        self.extended = False
        self.wait_ms = 0
        self.reply_end = b"\r"

    @abstractmethod
    def status(self) -> str: ...

    @abstractmethod
    def parameter(self, index: int) -> str:
        """Raises `LookupError` for one that the unit lacks."""

    @abstractmethod
    def obey(self, letter: str, value: str) -> str | None:
        """Carry out a control command. Raises `ValueError` or `ScpiError` to refuse it."""

    def press_local(self) -> bool:
        """Whether the panel is now in control. In C1 its key is locked."""
        if self.control == 3:
            self.control = 2
        return self.control != 1

    def takes_control(self) -> bool:
        return True

    def attach(self, client: Client) -> None:
        super().attach(client)
        self._just_opened = self.first_read_fails

    async def execute(self, request: str) -> None:
        if self.drops and request:
            self.drops, request = self.drops - 1, request[1:]
        replies = {u: r for u in (self, *self.neighbours) if (r := u.hear(request)) is not None}
        if not replies:
            return
        if self._just_opened:
            self._just_opened = False
            return
        if len(replies) > 1:
            sent = zip_longest(
                *(reply.encode("latin-1") for reply in replies.values()), fillvalue=0
            )
            # Units that send at once break each other's characters, and their stop bits.
            self.reply(bytes(reduce(or_, characters, 0x80) for characters in sent))
            return
        ((unit, reply),) = replies.items()
        if unit.wait_ms:
            for character in reply:
                self.reply(character, b"")
                await self.spend(unit.wait_ms / 1000)
            reply = ""
        self.reply(reply, unit.reply_end)

    def hear(self, request: str) -> str | None:
        """Act on a request that is for this unit or for all, and return the reply to send."""
        parts = _REQUEST.fullmatch(request)
        assert parts is not None
        silent, address, body = parts.groups()
        own = self.connections[0].options.get("isobus", 1)
        if not body or (address and int(address) != own):
            return None
        self.bench.climate.advance()
        try:
            reply = self._answer(body[0], body[1:])
        except (ValueError, LookupError, ScpiError):
            reply = f"?{body}"
        return None if silent else reply

    def _answer(self, letter: str, value: str) -> str | None:
        if value and not _NUMBER.fullmatch(value):
            raise ValueError(value)
        match letter:
            case "V":
                return self.version
            case "X":
                return f"X{self.status()}"
            case "R":
                return f"R{self.parameter(int(value))}"
            case "Q":
                mode = code(value, 0, 2, 4, 6)
                self.extended, self.reply_end = mode >= 4, b"\r\n" if mode & 2 else b"\r"
                return None
            case "W":
                self.wait_ms = int(number(value, 0, 32767))
                return letter
            case "C" if self.takes_control():
                self.control = code(value, 0, 1, 2, 3)
                return letter
        if self.control not in (1, 3) or not self.takes_control():
            raise ValueError("in local control")
        return letter + (self.obey(letter, value) or "")
