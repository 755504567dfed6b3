"""One channel of a simulated SMU: its port on the bench, and the time that ranging takes."""

import math
from dataclasses import dataclass
from typing import Literal

from firmware_bridge.sim.physics._bench import Bench

Mode = Literal["voltage", "current"]
LINE_PERIOD_S = 0.02
_RANGE_CHANGE_S = 0.002
_SETTLING_S = {-12: 0.5, -11: 0.3, -10: 0.1, -9: 0.015, -8: 0.005, -7: 0.002}  # by decade of range
_FAST_SETTLING_S = 0.0005


@dataclass(frozen=True)
class Sample:
    voltage_v: float
    current_a: float
    limited: bool
    overflowed: bool
    ranging_s: float


class SmuChannel:
    """A test may set `overflowing`, or `deaf` to have changes of compliance silently ignored.

    With `holds_zero`, the bench sees the 0 V of an off state that leaves the relay closed, and
    counts it as an output that is on.
    """

    def __init__(self, bench: Bench, unit: str, number: int) -> None:
        self._port = bench.circuit.port(unit, number)
        self.on = False
        self.mode: Mode = "voltage"
        self.level = 0.0
        self.compliance = 1e-4
        self.overflowing = False
        self.deaf = False
        self.holds_zero = False
        self._decade = -4

    def force(self, mode: Mode, level: float, compliance: float) -> None:
        self.on, self.mode, self.level, self.compliance = True, mode, level, compliance
        self._port.force(mode, level, compliance)

    def off(self, limit_a: float = 0.0) -> None:
        """`limit_a` is the compliance of an off state that leaves the relay closed."""
        self.on = False
        if limit_a and self.holds_zero:
            self._port.force("voltage", 0.0, limit_a)
        else:
            self._port.off()

    def limited(self) -> bool:
        return self.on and self._port.read(1.0).limited

    def sample(self, nplc: float, range_a: float, *, fixed: bool) -> Sample:
        """Measure on the current range `range_a`, or unless it is `fixed` on any above it."""
        reading = self._port.read(nplc)
        size = range_a if fixed else max(abs(reading.current_a), range_a)
        decade = math.ceil(math.log10(size) - 0.03)
        ranging_s = _SETTLING_S.get(decade, _FAST_SETTLING_S)
        ranging_s += _RANGE_CHANGE_S * abs(decade - self._decade)
        self._decade = decade
        overflowed = self.overflowing or (fixed and abs(reading.current_a) > 1.06 * range_a)
        return Sample(reading.voltage_v, reading.current_a, reading.limited, overflowed, ranging_s)
