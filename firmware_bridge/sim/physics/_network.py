"""The operating point of devices on nets that sources drive."""

from collections.abc import Mapping, Sequence
from math import asinh, copysign
from typing import NamedTuple

from firmware_bridge.sim.physics._device import Ambient
from firmware_bridge.sim.physics._numeric import find_root
from firmware_bridge.sim.physics._part import Part

# Cables and relays leak, which also gives a current source into an open circuit a solution.
_INSULATION_S = 1e-14
_REGULATION = 1e-4


class Drive(NamedTuple):
    """What holds a net: volts with a current limit, or amperes with a voltage limit."""

    forces_current: bool
    level: float
    compliance: float


class Point(NamedTuple):
    """By net: its voltage, and the current that its source gives; and the nets in compliance."""

    volts: list[float]
    amps: list[float]
    limited: set[int]


class Load:
    """A device or its array. `driven` gives the net of each terminal that does not float."""

    def __init__(
        self, part: Part, scale: float, driven: Mapping[int, int], ambient: Ambient
    ) -> None:
        self.part = part
        self._scale = scale
        self.expose(ambient)
        self.nets = [
            next(driven[other] for other in (terminal, *others) if other in driven)
            for terminal, others in enumerate(self.model.follows)
        ]
        self._shunts = [(self.nets[a], self.nets[b], g) for a, b, g in part.shunts(self.model)]

    def expose(self, ambient: Ambient) -> None:
        self.model = self.part.model(ambient, self._scale)

    def upright(self, volts: Sequence[float]) -> tuple[float, float, float, float]:
        sign, (gate, drain, source, body) = self.model.sign, self.nets
        return sign * volts[gate], sign * volts[drain], sign * volts[source], sign * volts[body]

    def draw(self, volts: Sequence[float], amps: list[float]) -> None:
        """Add the currents that this load takes from its nets."""
        sign = self.model.sign
        for net, current in zip(self.nets, self.model.currents(*self.upright(volts)), strict=True):
            amps[net] += sign * current
        for a, b, siemens in self._shunts:
            current = siemens * (volts[a] - volts[b])
            amps[a] += current
            amps[b] -= current

    def capacitance_f(self, volts: Sequence[float], high: int, low: int) -> float:
        branches = self.model.capacitances(*self.upright(volts))
        return sum(c for a, b, c in branches if {self.nets[a], self.nets[b]} == {high, low})


def currents(loads: Sequence[Load], volts: Sequence[float]) -> list[float]:
    amps = [_INSULATION_S * v for v in volts]
    for load in loads:
        load.draw(volts, amps)
    return amps


def solve(loads: Sequence[Load], drives: Sequence[Drive]) -> Point:
    """Hold each net at its level; then, worst first, let go of those that exceed their limit."""
    volts = [0.0 if drive.forces_current else drive.level for drive in drives]
    loose = [net for net, drive in enumerate(drives) if drive.forces_current]
    while True:
        amps = _relax(loads, drives, volts, loose) if loose else currents(loads, volts)
        over = [
            net
            for net, drive in enumerate(drives)
            if abs(amps[net]) > drive.compliance * (1 + _REGULATION) and net not in loose
        ]
        if not over:
            return Point(volts, amps, {net for net in loose if _limited(drives[net], volts[net])})
        # Of two sources in series with one limit, the one that pushes is the one that gives way.
        loose.append(
            min(
                over,
                key=lambda net: (
                    round(drives[net].compliance / abs(amps[net]) * 1e3),
                    drives[net].compliance,
                    -abs(drives[net].level),
                ),
            )
        )


def _limited(drive: Drive, volts: float) -> bool:
    return abs(volts) >= drive.compliance if drive.forces_current else volts != drive.level


def _relax(
    loads: Sequence[Load], drives: Sequence[Drive], volts: list[float], loose: Sequence[int]
) -> list[float]:
    """Settle the `loose` nets in `volts`, by one bracketed search inside another."""
    if not loose:
        return currents(loads, volts)
    net, inner = loose[0], loose[1:]
    drive = drives[net]
    amps: list[float] = []
    if drive.forces_current:
        target, low, high = drive.level, -drive.compliance, drive.compliance
    else:
        volts[net] = drive.level
        amps = _relax(loads, drives, volts, inner)
        if abs(amps[net]) <= drive.compliance:
            return amps
        target = copysign(drive.compliance, amps[net])
        reach = 1 + max(d.compliance if d.forces_current else abs(d.level) for d in drives)
        low, high = (-reach, drive.level) if target > 0 else (drive.level, reach)
    unit = max(abs(target), 1e-13)

    def excess(trial_v: float) -> float:
        volts[net] = trial_v
        amps[:] = _relax(loads, drives, volts, inner)
        return asinh(amps[net] / unit) - asinh(target / unit)

    find_root(excess, low, high, 1e-7)
    return amps
