"""Lake Shore's command syntax: chains, silent settings, and errors only in the event register."""

import inspect
from collections.abc import Callable
from functools import lru_cache

from firmware_bridge.sim._scpi import ScpiError, number
from firmware_bridge.sim._simulator import Simulator

_COMMAND_ERROR, _EXECUTION_ERROR, _POWER_ON = 32, 16, 128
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
    """The method `get_name` serves `NAME?`, and `set_name` serves `NAME`."""

    identity: str
    reply_end = b"\r\n"
    turnaround_s = 0.01
    events = 0

    def power_on(self) -> None:
        self.events = _POWER_ON

    def fill_errors(self) -> None:
        self.events |= _COMMAND_ERROR | _EXECUTION_ERROR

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
        if replies:
            self.reply(";".join(replies))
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
