"""The one bench that all simulated instruments act on."""

import asyncio
from dataclasses import dataclass, field
from typing import Any, Literal

from firmware_bridge._clock import Clock
from firmware_bridge.sim.physics._chuck import Chuck
from firmware_bridge.sim.physics._circuit import Circuit
from firmware_bridge.sim.physics._climate import Climate, ClimateSpec
from firmware_bridge.sim.physics._record import Record
from firmware_bridge.sim.physics._spec import Lane, WaferSpec
from firmware_bridge.sim.physics._wafer import Wafer

_WATCH_S = 5.0


@dataclass(frozen=True)
class BenchSpec:
    """With `probes="fixed"` the bench holds a packaged part, which is always in contact."""

    wafer: WaferSpec = field(default_factory=WaferSpec)
    lanes: tuple[Lane, ...] = ()
    climate: ClimateSpec = field(default_factory=ClimateSpec)
    probes: Literal["movable", "fixed"] = "movable"
    seed: int = 0


class Bench:
    def __init__(self, spec: BenchSpec, clock: Clock) -> None:
        self.spec = spec
        self.clock = clock
        self.record = Record(clock, spec.seed)
        self.wafer = Wafer(spec.wafer, spec.seed)
        self.climate = Climate(spec.climate, self.record)
        self.chuck = Chuck(self.wafer, self.climate, self.record, fixed=spec.probes == "fixed")
        self.circuit = Circuit(spec.lanes, self.chuck, self.climate, self.record)

    async def run(self) -> None:
        """Notice harm that is done while nobody reads an instrument."""
        while True:
            await asyncio.sleep(max(_WATCH_S / self.clock.speed, 0.02))
            self.climate.advance()
            self.chuck.check()

    def faults(self) -> list[str]:
        return [*self.climate.faults(), *self.circuit.faults()]

    def inject(self, fault: str) -> None:
        (self.climate if fault in self.climate.faults() else self.circuit).inject(fault)

    def state(self) -> dict[str, Any]:
        self.climate.advance()
        self.chuck.check()
        return {
            "outputs_on": self.circuit.outputs_on,
            "heater_on": self.climate.heater_on,
            "probes_down": self.chuck.down,
            "temperature_k": self.climate.temperature_k,
            "field_t": self.climate.field_t,
            "ramping": self.climate.ramping,
            "violations": list(self.record.violations),
        }
