"""What the circuit needs of any device model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

from firmware_bridge.sim.physics._spec import DeviceSpec

TERMINALS = ("gate", "drain", "source", "body")
GATE, DRAIN, SOURCE, BODY = range(4)

Currents = tuple[float, float, float, float]
Branch = tuple[int, int, float]
Values = Mapping[str, float]


class Ambient(NamedTuple):
    temperature_k: float
    field_t: float = 0.0
    dose_gy: float = 0.0


class Device(ABC):
    """One structure at one temperature and field, `scale` times as wide as its spec is drawn.

    Voltages and currents are those of the n-type device; the circuit mirrors them by `sign`.
    """

    defaults: ClassVar[Values] = {}
    p_defaults: ClassVar[Values] = {}
    # The model keys that may be zero or negative; all others must be positive.
    may_be_zero: ClassVar[frozenset[str]] = frozenset()
    signed: ClassVar[frozenset[str]] = frozenset()
    # A floating terminal settles at the first of these that is driven.
    follows: ClassVar[Sequence[Sequence[int]]] = (
        (SOURCE, BODY, DRAIN),
        (SOURCE, BODY, GATE),
        (DRAIN, BODY, GATE),
        (SOURCE, DRAIN, GATE),
    )

    def __init__(self, spec: DeviceSpec, values: Values, scale: float, ambient: Ambient) -> None:
        self.sign = -1.0 if spec.polarity == "p" else 1.0

    @abstractmethod
    def currents(self, vg: float, vd: float, vs: float, vb: float) -> Currents:
        """The current into each terminal."""

    def capacitances(self, vg: float, vd: float, vs: float, vb: float) -> Sequence[Branch]:
        """The small-signal capacitance between pairs of terminals."""
        return ()

    def stress_v(self, vg: float, vd: float, vs: float, vb: float) -> float:
        """The voltage to hold against the wafer's rating."""
        return max(vg, vd, vs, vb) - min(vg, vd, vs, vb)

    def truth(self, overdrive_v: float) -> dict[str, float]:
        """True values by the product's parameter names; `mu_eff` and `mu_mr` at this overdrive."""
        return {}
