"""A FormFactor prober under Velox. Error codes other than 509 and 703 are stand-ins."""

import asyncio
import re

from firmware_bridge.sim._simulator import Client
from firmware_bridge.sim.instruments._prober import ProberSimulator, Refusal
from firmware_bridge.sim.physics._spec import Die

_PITCH_UM = 5000.0


class FormFactorVelox(ProberSimulator):
    """The message server answers while the chuck moves; GPIB takes one command at a time.

    `line_ends` is whether TCP replies have one, and `first_site` what step replies count from.
    With `quotes`, each value is in double quotes. `version` may then hold blanks and colons.
    """

    models = ("formfactor-velox",)
    reply_end = b"\r\n"
    line_ends = True
    first_site = 1
    quotes = False
    version = "3.4.2.0"
    bins_cleared = False
    _move: "asyncio.Task[None] | None" = None

    def power_on(self) -> None:
        connection = self.connections[0]
        framing = connection.options.get("framing", "auto")
        self._tcp = framing == "tcp" or (
            framing == "auto" and "socket" in connection.address.lower()
        )
        self._registered: set[Client | None] = set()
        if self._move is not None:
            self._move.cancel()

    async def execute(self, request: str) -> None:
        if self._tcp:
            await self._serve_message(request)
        elif request.strip().upper() == "*IDN?":
            self.reply("FormFactor,Velox,0,3.4.2")
        elif request.strip():
            code, message = await self._outcome(*request.split())
            self.reply(f"{code}: {message}".strip())

    async def _serve_message(self, request: str) -> None:
        match = re.fullmatch(r"(FCN|Cmd)=([1-9]\d{0,2}):(\w+):(.*)", request)
        if match is None:
            return
        kind, number, name, arguments = match.groups()
        client = self._asker

        def respond(code: int, message: str) -> None:
            if client in self._partial:  # a reply for a closed socket goes nowhere
                self._asker = client
                line = f"Rsp={number}:{code}" + (f":{message}" if message else "")
                self.reply(line, None if self.line_ends else b"")

        async def serve() -> None:
            try:
                respond(*await self._outcome(name, *arguments.split()))
            except asyncio.CancelledError:
                respond(10, "Movement stopped.")
                raise

        if (kind, name) == ("FCN", "RegisterProberApp"):
            self._registered = {known for known in self._registered if known in self._partial}
            self._registered.add(client)
            respond(0, "1")
        elif client not in self._registered:
            respond(501, "Application not registered.")
        elif not name.startswith(("Move", "Step")):
            await serve()
        elif self._moving():
            respond(11, "The chuck is moving.")
        else:
            self._move = self.background(serve())
            await asyncio.sleep(0)

    def _moving(self) -> bool:
        return self._move is not None and not self._move.done()

    async def _outcome(self, name: str, *arguments: str) -> tuple[int, str]:
        try:
            message = await self._answer(name, *arguments)
        except Refusal as refusal:
            return refusal.args[0], refusal.args[1]
        if self.quotes:
            values = [message] if name == "ReportSoftwareVersion" else message.split()
            message = " ".join(f'"{value}"' for value in values)
        return 0, message

    async def _answer(self, name: str, *arguments: str) -> str:
        chuck, sites = self.bench.chuck, self.bench.wafer.sites
        match name, *arguments:
            case ["ReportSoftwareVersion"]:
                return self.version
            case ["IsAppRegistered", application]:
                return f"{application == 'WaferMap':d}"
            case ["ReadChuckStatus"]:
                return f"15 16 0 {3 * self._moving()} T 1 {'C' if chuck.down else 'S'} 0 1 0 0"
            case ["ReadChuckHeights", *_]:
                return f"{10000.0 if self.contact_set else -1} 0.0 50.0 300.0 0.0"
            case ["ReadMapPosition" | "ReadMapPosition2"]:
                site = chuck.site + 1 if name == "ReadMapPosition" else chuck.site - (sites == 1)
                column, row = self.die
                return f"{column} {row} {column * _PITCH_UM} {row * _PITCH_UM} {site} {sites}"
            case ["StopAllMovements"]:
                if self._move is not None:
                    self._move.cancel()
                    await asyncio.wait([self._move])
                return ""
            case ["MoveChuckContact" | "MoveChuckSeparation", *speed] if len(speed) < 2:
                self._check_ready()
                await (self.land() if name == "MoveChuckContact" else self.lift())
                return ""
        await self._step(*self._target(name, arguments))
        subsite = f"{chuck.site + self.first_site} {sites}"
        return subsite if name == "StepNextSubDie" else f"{self.die[0]} {self.die[1]} {subsite}"

    def _target(self, name: str, arguments: tuple[str, ...]) -> tuple[Die | None, int]:
        if not all(re.fullmatch(r"-?\d{1,9}", argument) for argument in arguments):
            raise Refusal(509, "Invalid command.")
        match name, *map(int, arguments):
            case ["StepFirstDie", *clear] if len(clear) < 2:
                self.bins_cleared |= clear != [0]
                return self.dies[0], 0
            case ["StepNextDie"]:
                return self.die_after(), 0
            case ["StepNextDie", int(column), int(row)]:
                return (column, row), 0
            case ["StepNextDie", int(column), int(row), int(site)]:
                return (column, row), site - self.first_site
            case ["StepToDie", int(number)]:
                return self.dies[number - 1] if 0 < number <= len(self.dies) else None, 0
            case ["StepNextSubDie", int(site)]:
                return self.die, site
        raise Refusal(509, "Invalid command.")

    def _check_ready(self) -> None:
        if not self.contact_set:
            raise Refusal(12, "No contact height is set.")

    async def _step(self, die: Die | None, site: int) -> None:
        self._check_ready()
        if die is None:
            raise Refusal(703, "End of wafer.")
        if die not in self.dies or not 0 <= site < self.bench.wafer.sites:
            raise Refusal(701, "Position is not on the map.")
        was_down = self.bench.chuck.down
        await self.travel(die, site)
        if was_down:
            await self.land()
