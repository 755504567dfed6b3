"""MPI probers under SENTIO, in its native command set."""

import asyncio
from contextlib import suppress

from firmware_bridge._errors import InstrumentError
from firmware_bridge.drivers._driver import Driver
from firmware_bridge.links._link import Dialect

_ERROR_BITS = 1023  # those above flag the last die and the last subsite, which are no failures
_LEAST_LIFT_UM = 1.0
_FAREWELL_S = 0.2
_ADVICE = {
    8: "check the recipe's dies against the prober's wafer map",
    12: "wait for the prober to end what it is doing",
    14: "check the recipe's sites against the prober's subsites",
    15: "open the wafer's project",
    18: "set the home position",
    23: "set the contact height",
    60: "close the front door",
    68: "check the chuck's vacuum",
}


class MpiSentio(Driver):
    model = "mpi-sentio"
    role = "prober"
    # A move cannot be aborted, so even the version may have to wait for one to end.
    dialect = Dialect(
        identity=r"[^,]*Version:\s*\d+\.\d+",
        identity_query="status:get_version",
        preamble=(b"*RCS 1\n",),
        timeout_s=20.0,
    )
    _contact_um: float | None = None
    _released_epoch = 0

    async def separate(self) -> None:
        height_um = await self._height("move_chuck_separation")
        if self._contact_um is not None and abs(height_um - self._contact_um) < _LEAST_LIFT_UM:
            raise InstrumentError(
                f"{self.link.name}: the chuck is still at its contact height of {height_um:g} um; "
                "set a separation gap"
            )

    async def move(self, die: tuple[int, int], site: int) -> None:
        async with self.link.turn():
            # Each time: in another mode, which the screen can set, a step lands the probes.
            await self._ask("set_stepping_contact_mode StepToSeparation")
            reply = await self._ask(f"map:step_die {die[0]}, {die[1]}, {site}")
            with self.link.parsing(reply, "a column, a row and a subsite"):
                column, row, subsite = map(int, reply.split(","))
        if (column, row, subsite) != (*die, site):
            raise InstrumentError(
                f"{self.link.name}: sent to die {die} site {site}, but is at die {(column, row)} "
                f"site {subsite}; check its home position and contact height"
            )

    async def contact(self) -> None:
        self._contact_um = await self._height("move_chuck_contact")

    async def close(self) -> None:
        # Any remote command locks the prober's screen until it is released.
        if self.link.identity and self._released_epoch != self.link.epoch:
            with suppress(InstrumentError, TimeoutError):
                async with asyncio.timeout(_FAREWELL_S):
                    await self.link.write("*LOCAL")
            self._released_epoch = self.link.epoch
        await super().close()

    async def _height(self, command: str) -> float:
        reply = await self._ask(command)
        with self.link.parsing(reply, "the chuck's height"):
            return float(reply)

    async def _ask(self, command: str) -> str:
        reply = await self.link.query(command)
        with self.link.parsing(reply, "a code, a command id and a message"):
            status, command_id, message = reply.split(",", 2)
            code, _ = int(status) & _ERROR_BITS, int(command_id)
        if code:
            advice = _ADVICE.get(code, "see the prober's screen")
            raise InstrumentError(
                f"{self.link.name}: {command} gave error {code} ({message[:80]}); {advice}"
            )
        return message
