"""What simulated probers share: a chuck that takes time to move over the wafer's map."""

import math

from firmware_bridge.sim._simulator import Simulator
from firmware_bridge.sim.physics._spec import Die

_LIFT_S = 0.15
_STEP_S = 0.3
_TRAVEL_S_PER_DIE = 0.05


class Refusal(Exception):
    """An error code and its text, which a prober gives in place of a reply."""


class ProberSimulator(Simulator):
    """Without `advances`, the chuck lifts for a step and stays over the same die."""

    contact_set = True
    advances = True
    separation_gap_um = 300.0

    @property
    def dies(self) -> tuple[Die, ...]:
        return self.bench.wafer.dies

    @property
    def die(self) -> Die:
        return self.bench.chuck.die or self.dies[0]

    def die_after(self) -> Die | None:
        following = self.dies[self.dies.index(self.die) + 1 :]
        return following[0] if following else None

    async def land(self) -> None:
        if not self.bench.chuck.down:
            await self.spend(_LIFT_S)
            if self.bench.chuck.die is None:
                self.bench.chuck.move(self.die, 0)
            self.bench.chuck.contact()

    async def lift(self) -> None:
        if self.bench.chuck.down and self.separation_gap_um:
            self.bench.chuck.separate()
            await self.spend(_LIFT_S)

    async def travel(self, die: Die, site: int) -> None:
        await self.lift()
        if self.advances:
            await self.spend(_STEP_S + _TRAVEL_S_PER_DIE * math.dist(die, self.die))
            self.bench.chuck.move(die, site)
