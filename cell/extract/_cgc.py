"""A gate-to-channel capacitance curve: its threshold, its leakage guard and its intrinsic part."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cell.extract._curve import Array, Kind, Sample
from cell.extract._estimate import Refusal
from cell.extract._numeric import parabola_peak, point_noise, rising_leg, steepest

# Nearer to threshold than this, the channel is neither fully on nor fully off.
LEAST_OFFSET_V = 0.3


@dataclass(frozen=True)
class Intrinsic:
    """The channel's own capacitance, from an on and an off reading at upright gate voltages."""

    vg_on: float
    vg_off: float
    c_on: float
    c_off: float
    sigma: float
    flags: tuple[str, ...]

    @property
    def value(self) -> float:
        return self.c_on - self.c_off

    def detail(self, sign: float) -> dict[str, float]:
        """The two readings as measured, for a plot."""
        voltages = {"vg_on": sign * self.vg_on, "vg_off": sign * self.vg_off}
        return voltages | {"c_on": self.c_on, "c_off": self.c_off}


@dataclass(frozen=True, eq=False)
class GateCapacitance:
    """C(Vg) read as nMOS, with `vg` rising. `d` is the dissipation factor, where measured."""

    vg: Array
    c: Array
    d: Array | None

    @cached_property
    def noise(self) -> float:
        """The standard deviation of one reading; zero where the points are too few to tell."""
        return point_noise(self.vg, self.c) if len(self.vg) >= 20 else 0.0

    @cached_property
    def threshold(self) -> float:
        """Where the capacitance rises most steeply."""
        step = float(self.c[-1] - self.c[0])
        if abs(step) <= max(10 * self.noise, 0.02 * float(np.abs(self.c).max())):
            raise Refusal("the capacitance shows no inversion step")
        if step < 0:
            raise Refusal("the capacitance falls as the gate turns on; check the polarity")
        if float(np.abs(np.diff(self.c)).sum()) > 2 * step + 2 * self.noise * len(self.c):
            raise Refusal("the capacitance is erratic, or is not gate-to-channel")
        vth = steepest_rise(self.vg, self.c)
        self.guard(vth)
        return vth

    def guard(self, *voltages: float) -> tuple[str, ...]:
        """Refuse, or warn of, gate leakage that spoils the readings at these gate voltages."""
        if self.d is None:
            return ()
        return leakage_flags(float(np.interp(voltages, self.vg, np.abs(self.d)).max()))

    def room_above(self) -> float:
        """How far the sweep goes beyond threshold."""
        return float(self.vg[-1]) - self.threshold

    def intrinsic(self, inversion_offset: float, parasitic_offset: float) -> Intrinsic:
        """C(Vth + inversion_offset) - C(Vth - parasitic_offset), as far as the sweep reaches."""
        vth = self.threshold
        flags: tuple[str, ...] = ()
        used = []
        for name, wanted, room in (
            ("inversion", inversion_offset, self.room_above()),
            ("parasitic", parasitic_offset, vth - float(self.vg[0])),
        ):
            if room < min(wanted, LEAST_OFFSET_V) - 0.005:
                raise Refusal(f"the sweep reaches only {room:.2f} V of the {name} offset")
            if room < wanted - 0.005:
                flags += (f"the sweep cuts the {name} offset to {room:.2f} V",)
            used.append(min(wanted, room))
        on, off = vth + used[0], vth - used[1]
        flags += self.guard(on, off)
        (high, high_sigma), (low, low_sigma) = self._reading(on), self._reading(off)
        if high - low <= 10 * self.noise:
            raise Refusal("the intrinsic capacitance is lost in noise")
        return Intrinsic(on, off, high, low, float(np.hypot(high_sigma, low_sigma)), flags)

    def _reading(self, vg: float) -> tuple[float, float]:
        after = int(np.clip(self.vg.searchsorted(vg), 1, len(self.vg) - 1))
        left, right = vg - self.vg[after - 1], self.vg[after] - vg
        if min(left, right) > 0.1:
            raise Refusal(f"no capacitance was read within 0.1 V of |Vg| = {abs(vg):.2f} V")
        weight = float(np.hypot(left, right) / (left + right))
        return float(np.interp(vg, self.vg, self.c)), weight * self.noise


def gate_capacitance(sample: Sample, kind: Kind = "cgc") -> GateCapacitance:
    """The sample's longest C-V curve of a kind, cleaned and read as nMOS."""
    curve = max(sample.upright(kind), key=len)
    # An adaptive test reads the two offsets last, out of order; a loop repeats its voltages.
    if len(curve) < 20 and len(np.unique(curve.x)) == len(curve):
        curve = curve.take(np.argsort(curve.x))
    leg = rising_leg(curve)
    return GateCapacitance(leg.x, leg["c"], leg.columns.get("d"))


def steepest_rise(vg: Array, c: Array) -> float:
    """The position of the last steep rise of the capacitance.

    On a very short channel the inner fringe, which appears as accumulation ends, is the steeper.
    """
    slopes = steepest(vg, c, 1, share=0.02, widest=0.15)
    level = slopes.best + int((slopes.values[slopes.best :] < 0.1 * slopes.top).argmax())
    if level > slopes.best:
        later, clear = slopes.values[level:], max(0.15 * slopes.top, 6 * slopes.sigma)
        if later.max() > clear and len(later) > 2:
            return steepest_rise(vg[level:], c[level:])
        if -later.min() > clear:
            raise Refusal("the capacitance falls again after it rises, so that is no threshold")
    if slopes.best in (0, len(slopes.values) - 1):
        raise Refusal("the capacitance is steepest on the edge of the sweep")
    # On a few coarse points the turn-on itself would pass for noise.
    if len(vg) >= 20 and slopes.sigma > 0.2 * slopes.top:
        raise Refusal("the slope of the capacitance is lost in noise")
    middles = (vg[slopes.span :] + vg[: -slopes.span]) / 2
    return parabola_peak(middles, slopes.values, slopes.best)[0]


def leakage_flags(dissipation: float) -> tuple[str, ...]:
    """Refuse a dissipation factor of 1 or more, and warn above 0.1."""
    if dissipation >= 1:
        raise Refusal(f"gate leakage swamps the capacitance: D = {dissipation:.3g}")
    return (f"the gate leaks: D = {dissipation:.2g}",) if dissipation > 0.1 else ()
