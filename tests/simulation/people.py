"""The operator, who knows of the cell only what its commands answer."""

import asyncio
import re

from tests.simulation import product
from tests.simulation.invariants import require

_ANSWER_WITHIN_S = {"status": 0.1, "abort": 30.0}


class Operator:
    def __init__(self, night):
        self._night, self._world = night, night.world
        self.aborted = False
        """The cell has acknowledged an abort of the run."""

    async def ask(self, command, **fields):
        """The answer, or None for a refusal and for a daemon that has gone."""
        world = self._world
        if not world.serving or world.process.stopped:
            return None
        task = world.process.start(world.daemon.ask(command, **fields))
        while not task.done():
            began_s = self._night.now()
            await asyncio.wait([task], timeout=_ANSWER_WITHIN_S.get(command))
            stalled = self._night.within(self._night.now() - began_s + 2.0, "hiccup", "freeze")
            require(task.done() or stalled, "a command gets no answer", command)
        if task.cancelled() or isinstance(task.exception(), product.CellError):
            if not task.cancelled() and command != "status":
                world.note(f"{command} is refused: {task.exception()}")
            return None
        return task.result()

    async def order(self, command):
        had_run = self._night.run_state() in ("running", "paused", "stopping")
        before = await self.ask("status")
        if await self.ask(command) and command == "abort" and had_run and before:
            self.aborted |= before["done"] < before["total"] and not self._world.unsaved

    async def work_the_probes(self, status):
        """Do what a cell with manual probes asks for. That is no call for help."""
        chuck, asked = self._world.twin.bench.chuck, status["waiting"] or ""
        if land := re.match(r"Land the probes on \w+ of die (\d+),(\d+)", asked):
            chuck.separate()
            chuck.move((int(land[1]), int(land[2])))
            chuck.contact()
        elif asked.startswith("Lift the probes"):
            chuck.separate()
        else:
            return
        await self.ask("resume")

    def _correct_the_supply(self, magnet):
        """One whose memory of the persistent current is wrong will not heat the switch."""
        if not (magnet.heater_on or self._world.lasting["stored-current"]):
            magnet.stored_a = magnet.coil.current_a
            self._world.twin.simulators["magnet"]._stored_known = True

    async def help(self):
        """What a sensible person does on finding the cell not running."""
        status = await self.ask("status") or {"state": None}
        magnet = self._night.magnet
        if magnet and (magnet.ramping or magnet.slope_a_per_s):
            return
        if magnet and status["state"] == "fault" and not magnet.coil.driven:
            self._correct_the_supply(magnet)
        if status["state"] == "fault" and not await self.ask("reset"):
            if magnet and magnet.spec.has_switch:
                await self.ask("reset", persistent_field=round(magnet.coil.field_t, 4))
        elif status["state"] in ("paused", "idle") and "the probes" not in str(status["waiting"]):
            await self.ask("resume")
