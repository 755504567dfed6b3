"""Lake Shore's command syntax: chains, silent settings, and errors only in the event register."""

import inspect
import math
from collections.abc import Callable
from functools import lru_cache

from firmware_bridge.sim._scpi import ScpiError, number
from firmware_bridge.sim._simulator import Client, Simulator

_QUERY_ERROR, _COMMAND_ERROR, _EXECUTION_ERROR, _POWER_ON = 4, 32, 16, 128
_LONGEST_LINE = 255
_BUSY_AFTER_A_SETTING_S = 0.05
_Step = tuple[Callable[..., str | None] | None, list[str]]


def refuse() -> ScpiError:
    """A well-formed command that the instrument cannot carry out."""
    return ScpiError(-200, "Execution error")


def whole(text: str, low: int, high: int) -> int:
    if (value := number(text, low, high)) != int(value):
        raise refuse()
    return int(value)


@lru_cache(maxsize=256)
def _parse(simulator: type, line: str) -> list[_Step]:
    """Each command's handler, or None for a malformed one. Polls repeat, so this is cached."""
    steps: list[_Step] = []
    for part in filter(None, (part.strip().lstrip(":") for part in line.split(";"))):
        header, _, rest = part.upper().partition(" ")
        arguments = [argument.strip() for argument in rest.split(",")] if rest else []
        name = ("get_" if header.endswith("?") else "set_") + header.strip("*?").lower()
        handler = getattr(simulator, name, None)
        try:
            inspect.signature(handler or (lambda: None)).bind(None, *arguments)
        except TypeError:
            handler = None
        steps.append((handler, arguments))
    return steps


class LakeShoreSimulator(Simulator):
    """The method `get_name` serves `NAME?`, and `set_name` serves `NAME`.

    Other makers' drivers keep no pause, so two rules hold only on request: a message that comes
    after less than `silence_s` is lost, and with `cancels_unread` a query cancels an unsent reply.
    """

    identity: str
    reply_end = b"\r\n"
    turnaround_s = 0.01
    events = 0
    silence_s = 0.0
    cancels_unread = False
    _quiet_from = -math.inf

    def power_on(self) -> None:
        self.events = _POWER_ON

    def fill_errors(self) -> None:
        self.events |= _COMMAND_ERROR | _EXECUTION_ERROR

    def receive(self, client: Client, data: bytes) -> None:
        if self.cancels_unread and self._unread and b"?" in data:
            self._unread = b""
            self.events |= _QUERY_ERROR
        super().receive(client, data)

    def intercept(self, request: str) -> bool:
        if not (self.silence_s and request):
            return False
        now = self.clock.now()
        hasty = now - self._quiet_from < self.silence_s - 1e-6
        self._quiet_from = now
        self.events |= _COMMAND_ERROR * hasty
        return hasty

    async def execute(self, request: str) -> None:
        if len(request) > _LONGEST_LINE:
            self.events |= _COMMAND_ERROR
            return
        self.bench.climate.advance()
        replies = []
        for handler, arguments in _parse(self.__class__, request):
            try:
                if handler is None:
                    self.events |= _COMMAND_ERROR
                elif (reply := handler(self, *arguments)) is not None:
                    replies.append(reply)
            except ScpiError as error:
                self.events |= _COMMAND_ERROR if error.code > -200 else _EXECUTION_ERROR
        if replies and self.cancels_unread and any("?" in line for _, line in self.queue):
            self.events |= _QUERY_ERROR
        elif replies:
            self.reply(";".join(replies))
            if self.silence_s:
                self._quiet_from = self.clock.now()
        elif request:
            await self.spend(_BUSY_AFTER_A_SETTING_S)

    def get_idn(self) -> str:
        return self.identity

    def get_esr(self) -> str:
        events, self.events = self.events, 0
        return f"{events:03d}"

    def get_opc(self) -> str:
        return "1"

    def set_cls(self) -> None:
        self.events = 0
