"""A transistor's currents against its drain voltage."""

from cell.kinds._bias import IvBias
from cell.kinds._test import FetTest, Levels, Step


class Output(FetTest):
    kind: str = "output"
    gate: Levels

    def stepped(self) -> dict[str, tuple[float, ...]]:
        return {"vb": self.body, "vg": self.gate}

    def bias(self, fixed: Step, sign: float) -> IvBias:
        return self.sweep_channel("drain", sign, fixed)
