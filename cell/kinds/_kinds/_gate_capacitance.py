"""A gate's capacitance against its voltage: to the channel, to the body, or to both."""

from collections.abc import Iterator, Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field

from cell._units import Hertz, Volts
from cell.kinds._bias import CvBias
from cell.kinds._test import Step, VoltageSweep
from firmware_bridge.roles import CvSweep


class GateCapacitance(VoltageSweep):
    """The gate is on the meter's high side, and the other terminals on its low side."""

    frequency: Annotated[Hertz, Field(gt=0)] = 1e6
    level: Annotated[Volts, Field(gt=0)] = 25e-3
    integration: Literal["short", "medium", "long"] = "medium"

    def bias(self, fixed: Step, sign: float) -> CvBias:
        span = sign * self.start + 0.0, sign * self.stop + 0.0, self.points
        sweep = CvSweep(*span, self.frequency, self.level, self.integration, self.delay)
        return CvBias(self.kind, "vg", ("gate",), self.terminals[1:], sweep, fixed)

    def problems(self, pins: Mapping[str, int]) -> Iterator[str]:
        low = set(self.terminals[1:])
        if "gate" not in pins or low.isdisjoint(pins):
            yield f"a {self.kind} test needs pins for the {' and '.join(self.terminals)}"
        if "body" in pins and pins["body"] == pins.get("source") and not {"body", "source"} <= low:
            yield f"a {self.kind} test needs the body on a pin of its own"

    def covers(self, wanted: Self) -> bool:
        return self.frequency == wanted.frequency and super().covers(wanted)


class Cgc(GateCapacitance):
    searched = True
    terminals: ClassVar[tuple[str, ...]] = ("gate", "drain", "source")
    kind: str = "cgc"


class Cgb(GateCapacitance):
    terminals: ClassVar[tuple[str, ...]] = ("gate", "body")
    kind: str = "cgb"


class Ctot(GateCapacitance):
    terminals: ClassVar[tuple[str, ...]] = ("gate", "drain", "source", "body")
    kind: str = "ctot"
