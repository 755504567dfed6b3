"""SCPI as instruments parse it: long and short forms, optional nodes, chains, an error queue."""

import inspect
import math
import re
from collections import deque
from collections.abc import Callable
from functools import cache
from typing import Any, ClassVar, TypeVar

from firmware_bridge.sim._simulator import Simulator

_Handler = TypeVar("_Handler", bound=Callable[..., Any])
_OUTSIDE_QUOTES = r"""(?:[^{0}"'(]|"[^"]*"|'[^']*'|\([^)]*\))+"""


class ScpiError(Exception):
    """Raised by a handler; queues the error and drops the rest of the line."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(code, text)
        self.code, self.text = code, text


def command(*headers: str) -> Callable[[_Handler], _Handler]:
    """Serve headers written as manuals do, such as `[:SOURce]:VOLTage[:LEVel]?`.

    The handler gets the arguments as strings, after the number that each `#` in its header
    stands for. It returns the reply, if any, and may be a coroutine.
    """

    def mark(handler: _Handler) -> _Handler:
        handler.headers = headers  # type: ignore[attr-defined]
        return handler

    return mark


def _pattern(header: str) -> re.Pattern[str]:
    def node(match: re.Match[str]) -> str:
        return f"{match[1]}(?:{match[2]})?" if match[2] else match[1]

    text = header.replace("*", r"\*").replace("?", r"\?").replace("[", "(?:").replace("]", ")?")
    text = re.sub(r"([A-Z]+)([a-z]*)", node, text).replace("#", r"(\d*)")
    return re.compile(text, re.I)


def number(text: str, low: float = -math.inf, high: float = math.inf) -> float:
    """A numeric argument within its range."""
    try:
        value = float(text)
    except ValueError:
        raise ScpiError(-104, "Data type error") from None
    if not (math.isfinite(value) and low <= value <= high):
        raise ScpiError(-222, "Data out of range")
    return value


def choice(text: str, *words: str) -> str:
    """The short form of the one word, written as `MEDium`, that the argument names."""
    for word in words:
        if _pattern(word).fullmatch(text.strip("\"'")):
            return re.sub(r"[a-z]|\[.*?\]", "", word)
    raise ScpiError(-224, "Illegal parameter value")


def boolean(text: str) -> bool:
    return choice(text, "ON", "OFF", "1", "0") in ("ON", "1")


@cache
def _table(simulator: type) -> list[tuple[re.Pattern[str], str]]:
    return [
        (_pattern(header), name)
        for base in simulator.__mro__
        for name, member in vars(base).items()
        for header in getattr(member, "headers", ())
    ]


@cache
def _lookup(simulator: type, header: str) -> tuple[str, tuple[str, ...], int, float] | None:
    for pattern, name in _table(simulator):
        if match := pattern.fullmatch(header):
            taken = list(inspect.signature(getattr(simulator, name)).parameters.values())[1:]
            listed = [p for p in taken if p.kind is not p.VAR_POSITIONAL]
            least = sum(p.default is p.empty for p in listed)
            most = len(listed) if listed == taken else math.inf
            return name, tuple(group or "1" for group in match.groups()), least, most
    return None


class ScpiSimulator(Simulator):
    """A subclass sets `identity`, implements `reset`, and marks its handlers with `@command`."""

    identity: str
    error_queue_length: ClassVar[int] = 10
    error_format: ClassVar[str] = '{code:+d},"{text}"'

    def reset(self) -> None:
        """Take the settings that `*RST` gives."""

    def power_on(self) -> None:
        self.errors: deque[ScpiError] = deque()
        self.event_status = 128
        self.reset()

    def report(self, error: ScpiError) -> None:
        self.event_status |= {1: 32, 2: 16, 4: 4}.get(-error.code // 100, 8)
        if len(self.errors) < self.error_queue_length:
            self.errors.append(error)
        else:
            self.errors[-1] = ScpiError(-350, "Queue overflow")

    def fill_errors(self) -> None:
        for _ in range(self.error_queue_length + 1):
            self.report(ScpiError(-113, "Undefined header"))

    async def execute(self, request: str) -> None:
        replies, path = [], ":"
        for part in re.findall(_OUTSIDE_QUOTES.format(";"), request):
            if not part.strip():
                continue
            header, *rest = part.split(None, 1)
            if not header.startswith("*"):
                header = header if header.startswith(":") else path + header
                path = header[: header.rindex(":") + 1]
            arguments = [a.strip() for a in re.findall(_OUTSIDE_QUOTES.format(","), "".join(rest))]
            try:
                reply = await self._dispatch(header.upper(), arguments)
            except ScpiError as error:
                self.report(error)
                break
            if reply is not None:
                replies.append(reply)
        if replies:
            self.reply(";".join(replies))

    async def _dispatch(self, header: str, arguments: list[str]) -> str | None:
        found = _lookup(type(self), header)
        if found is None:
            raise ScpiError(-113, "Undefined header")
        name, suffixes, least, most = found
        if len(suffixes) + len(arguments) < least:
            raise ScpiError(-109, "Missing parameter")
        if len(suffixes) + len(arguments) > most:
            raise ScpiError(-108, "Parameter not allowed")
        reply = getattr(self, name)(*suffixes, *arguments)
        return await reply if inspect.isawaitable(reply) else reply  # type: ignore[no-any-return]

    @command("*IDN?")
    def _identify(self) -> str:
        return self.identity

    @command("*RST")
    def _reset(self) -> None:
        self.reset()

    @command("*CLS")
    def _clear_status(self) -> None:
        self.errors.clear()
        self.event_status = 0

    @command("*ESR?")
    def _event_status(self) -> str:
        status, self.event_status = self.event_status, 0
        return str(status)

    @command("*OPC?")
    async def operation_complete(self) -> str:
        return "1"

    @command(":SYSTem:ERRor[:NEXT]?")
    def _next_error(self) -> str:
        error = self.errors.popleft() if self.errors else ScpiError(0, "No error")
        return self.error_format.format(code=error.code, text=error.text)
