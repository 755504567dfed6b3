"""FormFactor (Cascade) probers under Velox, through its TCP message server or over GPIB."""

import re
from collections.abc import Mapping
from typing import ClassVar

from firmware_bridge._errors import InstrumentError
from firmware_bridge.drivers._driver import Driver, Option
from firmware_bridge.links._link import Dialect, Link

_MOVE_S = 60.0
_FIRST_ID, _IDS = 2, 997  # 1 registers and 999 asks for the version
_MOST_STALE_REPLIES = 8
_MOVING, _HEIGHT = 3, 6  # fields of ReadChuckStatus
_VALUE = re.compile(r'"([^"]*)"|(\S+)')
_TCP = Dialect(
    identity=r"(?<=^Rsp=999:0:)\D*\d+\.\d+",
    identity_query="Cmd=999:ReportSoftwareVersion:",
    preamble=(b"FCN=1:RegisterProberApp:probe-cell probe-cell 0\n",),
    reply_start=r"Rsp=\d+:",  # the message server sometimes leaves the line end off
    timeout_s=_MOVE_S,
)


def _values(reply: str) -> list[str]:
    """Blanks part the values, except within the quotes that any of them may have."""
    return [quoted or bare for quoted, bare in _VALUE.findall(reply)]


class FormFactorVelox(Driver):
    model = "formfactor-velox"
    role = "prober"
    dialect = Dialect(identity=r"^[^:]*Velox", timeout_s=_MOVE_S)
    defaults: ClassVar[Mapping[str, Option]] = {"framing": "auto"}

    def __init__(self, link: Link, options: Mapping[str, Option]) -> None:
        super().__init__(link, options)
        self._tcp = link.dialect.identity_query == _TCP.identity_query
        self._count = 0
        self._still_epoch = -1
        self._at: tuple[int, tuple[int, int], int] | None = None  # the epoch, die and site

    @classmethod
    def dialect_for(cls, address: str, options: Mapping[str, Option]) -> Dialect:
        framing = options.get("framing", "auto")
        if framing not in ("auto", "tcp", "gpib"):
            raise ValueError(f'framing must be "auto", "tcp" or "gpib", not {framing!r}')
        tcp = "socket" in address.lower() if framing == "auto" else framing == "tcp"
        return _TCP if tcp else cls.dialect

    async def connect(self) -> str:
        identity = await super().connect()
        return " ".join(["Velox", *_values(identity)]) if self._tcp else identity

    async def separate(self) -> None:
        async with self.link.turn():
            # The message server answers during a move that was cancelled, or a dead client's.
            # A stop also halts the loader, so it is sent only when the chuck is moving.
            if self._still_epoch != self.link.epoch and (await self._status())[_MOVING] != "0":
                await self._ask("StopAllMovements")
            await self._ask("MoveChuckSeparation")
            await self._check_lifted()
            self._still_epoch = self.link.epoch

    async def move(self, die: tuple[int, int], site: int) -> None:
        async with self.link.turn():
            await self.separate()  # a step that starts in contact ends in contact
            last, self._at = self._at, None
            on_die = last is not None and last[:2] == (self.link.epoch, die) and last[2] != site
            if not on_die:
                await self._ask("StepNextDie", *die)  # absolute, given these two arguments
            if (at := await self._position()) != (die, site) and at[0] == die:
                await self._ask("StepNextSubDie", site)
                at = await self._position()
            if at != (die, site):
                raise InstrumentError(
                    f"{self.link.name}: sent to die {die} site {site}, but is at die {at[0]} "
                    f"site {at[1]}; check its wafer map and home position"
                )
            await self._check_lifted()
            self._at = self.link.epoch, die, site

    async def contact(self) -> None:
        await self._ask("MoveChuckContact")

    async def _check_lifted(self) -> None:
        if (await self._status())[_HEIGHT].upper().startswith("C"):
            raise InstrumentError(f"{self.link.name}: the chuck is still at contact height")

    async def _status(self) -> list[str]:
        reply = await self._ask("ReadChuckStatus")
        if len(fields := _values(reply)) < 11:
            raise self.link.fault(f"expected the chuck's 11 status fields, got {reply[:80]!r}")
        return fields

    async def _position(self) -> tuple[tuple[int, int], int]:
        """Unlike the reply to a step, this is known to count subsites from 0; -1 is none."""
        reply = await self._ask("ReadMapPosition2")
        with self.link.parsing(reply, "a position on the map"):
            fields = _values(reply)
            return (int(fields[0]), int(fields[1])), max(int(fields[4]), 0)

    async def _ask(self, name: str, *arguments: int) -> str:
        values = " ".join(map(str, arguments))
        request = f"{name} {values}".strip()
        reply = await (self._by_id(f"{name}:{values}") if self._tcp else self.link.query(request))
        with self.link.parsing(reply, "a status code"):
            status, _, message = reply.partition(":")
            code = int(status)
        if code:
            raise InstrumentError(
                f"{self.link.name}: {request} gave error {code} ({message.strip()[:80]}); check "
                "its contact height and wafer map"
            )
        return message

    async def _by_id(self, request: str) -> str:
        number = _FIRST_ID + self._count % _IDS
        self._count += 1
        async with self.link.turn():
            await self.link.write(f"Cmd={number}:{request}")
            for _ in range(_MOST_STALE_REPLIES):
                reply = await self.link.read()
                if (match := re.fullmatch(r"Rsp=(\d+):(.*)", reply)) is None and reply:
                    break
                if match and int(match[1]) == number:
                    return match[2]
            raise self.link.fault(f"expected the reply to command {number}, got {reply[:80]!r}")
