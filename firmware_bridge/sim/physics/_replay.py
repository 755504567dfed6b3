"""A device that answers with measured curves."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from itertools import pairwise
from math import asinh, expm1, log, sinh

from firmware_bridge.sim.physics._device import (
    BODY,
    DRAIN,
    GATE,
    SOURCE,
    Ambient,
    Branch,
    Currents,
    Device,
)
from firmware_bridge.sim.physics._numeric import ROOM_K, softplus, thermal_v
from firmware_bridge.sim.physics._spec import DeviceSpec, MeasuredCurve
from firmware_bridge.sim.physics._spline import Spline

# Currents are interpolated as asinh(I / this): a logarithm that noise may carry through zero.
_UNIT_A = 1e-13
_OVERFLOW = 9e37
_CAPACITANCES = ("cgc", "cgb", "ctot")
_SAME_STAGE_K = 1.0


class _Transfer:
    """One transfer curve, mirrored to read as nMOS."""

    def __init__(self, name: str, curve: MeasuredCurve, sign: float) -> None:
        self.vd = sign * curve.bias.get("vd", 0.0)
        self.vb = sign * curve.bias.get("vb", 0.0)
        if self.vd <= 0:
            raise ValueError(
                f"{name}: a transfer curve to replay needs a {'posi' if sign > 0 else 'nega'}tive "
                f"drain bias, not {curve.bias.get('vd', 'none')}; check the device's polarity"
            )
        self._columns = {}
        for column in ("id", *(c for c in ("is", "ig") if c in curve.columns)):
            gates, amps = _points(name, curve, column, sign)
            self._columns[column] = Spline(gates, [asinh(sign * i / _UNIT_A) for i in amps])
        self.log_id = self._columns["id"]
        gates = list(self.log_id.x)
        points = [(vg, self._amps("id", vg)) for vg in gates]
        chords = [((i1 - i0) / (v1 - v0), v1, i1) for (v0, i0), (v1, i1) in pairwise(points)]
        gm, vg, current = max(chords)
        self.threshold_v = vg - current / gm if gm > 0 else gates[0]
        self._top_v, self._top_gm = gates[-1], max(chords[-1][0], 0.0)

    def _amps(self, column: str, vg: float) -> float:
        return _UNIT_A * sinh(self._columns[column](vg))

    def currents(self, vg: float, gain: float) -> tuple[float, float, float]:
        """Gate, drain and source current, with `gain` on the last two."""
        beyond = self._top_gm * max(vg - self._top_v, 0.0)
        drain = self._amps("id", vg)
        source = self._amps("is", vg) if "is" in self._columns else -drain
        gate = self._amps("ig", vg) if "ig" in self._columns else 0.0
        return gate, gain * (drain + beyond), gain * (source - beyond)


class Recording:
    """A spec's measured curves, ready to interpolate. Raises `ValueError` if none can be."""

    def __init__(self, spec: DeviceSpec) -> None:
        sign = -1.0 if spec.polarity == "p" else 1.0
        # By temperature, then by body bias and drain bias, or by kind. The first curve prevails.
        self.transfers: dict[float, dict[float, dict[float, _Transfer]]] = {}
        self.capacitances: dict[str, dict[float, tuple[Spline, float | None]]] = {}
        for curve in spec.replay:
            kelvin = curve.temperature_k or ROOM_K
            if curve.kind == "transfer":
                read = _Transfer(spec.name, curve, sign)
                kelvin = next(
                    (k for k in self.transfers if abs(k - kelvin) < _SAME_STAGE_K), kelvin
                )
                family = self.transfers.setdefault(kelvin, {}).setdefault(read.vb, {})
                family.setdefault(read.vd, read)
            elif curve.kind in _CAPACITANCES:
                entry = Spline(*_points(spec.name, curve, "c", sign)), curve.width_m
                self.capacitances.setdefault(curve.kind, {}).setdefault(kelvin, entry)
        if not self.transfers and not self.capacitances:
            kinds = ", ".join(sorted({curve.kind for curve in spec.replay}))
            raise ValueError(f"{spec.name}: the twin replays transfer and C-V curves, not {kinds}")


class Replayed(Device):
    def __init__(
        self, spec: DeviceSpec, recording: Recording, scale: float, ambient: Ambient
    ) -> None:
        super().__init__(spec, {}, scale, ambient)
        self._scale = scale

        def nearest(by_kelvin: Mapping[float, object]) -> float:
            return min(by_kelvin, key=lambda k: abs(k - ambient.temperature_k), default=ROOM_K)

        kelvin = nearest(recording.transfers)
        self._families = recording.transfers.get(kelvin, {})
        self._ut = thermal_v(kelvin)
        self._capacitances = {}
        for kind, by_kelvin in recording.capacitances.items():
            spline, width_m = by_kelvin[nearest(by_kelvin)]
            self._capacitances[kind] = spline, spec.width_m * scale / width_m if width_m else 1.0

    def currents(self, vg: float, vd: float, vs: float, vb: float) -> Currents:
        if vd < vs:
            gate, source, drain, body = self.currents(vg, vs, vd, vb)
            return gate, drain, source, body
        vgs, vds = vg - vs, vd - vs
        blend = [0.0, 0.0, 0.0]
        bodies = sorted(self._families)
        for index, body_weight in _neighbours(bodies, vb - vs):
            for curve, weight, gain in self._along_drain(self._families[bodies[index]], vgs, vds):
                for terminal, amps in enumerate(curve.currents(vgs, gain)):
                    blend[terminal] += body_weight * weight * asinh(amps / _UNIT_A)
        gate, drain, source = (self._scale * _UNIT_A * sinh(y) for y in blend)
        return gate, drain, source, -gate - drain - source

    def _along_drain(
        self, family: Mapping[float, _Transfer], vgs: float, vds: float
    ) -> list[tuple[_Transfer, float, float]]:
        """The curves to blend at this drain bias, each with its weight and a gain on its current.

        Between two curves log(Id) follows a chord, lifted by the knee of a typical output curve
        but never above the upper one. Below the lowest curve that knee leads down to zero.
        """
        drains = sorted(family)
        lowest = family[drains[0]]
        knee_v = self._ut * (1 + 0.5 * softplus((vgs - lowest.threshold_v) / self._ut))

        def typical(volts: float) -> float:
            return -expm1(-volts / knee_v)

        around = [(family[drains[k]], weight) for k, weight in _neighbours(drains, vds)]
        if len(around) == 1:
            return [(around[0][0], 1.0, min(typical(vds) / typical(lowest.vd), 1.0))]
        (low, _), (high, share) = around
        lift = log(typical(vds) / typical(low.vd)) - share * log(typical(high.vd) / typical(low.vd))
        if (rise := high.log_id(vgs) - low.log_id(vgs)) > 0:
            share = min(share + lift / rise, 1.0)
        return [(low, 1 - share, 1.0), (high, share, 1.0)]

    def capacitances(self, vg: float, vd: float, vs: float, vb: float) -> Sequence[Branch]:
        farads = {kind: k * spline(vg - vs) for kind, (spline, k) in self._capacitances.items()}
        cgc = farads.get("cgc", 0.0)
        cgb = farads.get("cgb", farads.get("ctot", cgc) - cgc)
        return (GATE, DRAIN, cgc / 2), (GATE, SOURCE, cgc / 2), (GATE, BODY, cgb)


def _neighbours(grid: Sequence[float], at: float) -> list[tuple[int, float]]:
    """The indices around `at`, with their weights; beyond the ends, the nearest."""
    k = bisect_left(grid, at)
    if k in (0, len(grid)) or grid[k] == at:
        return [(min(k, len(grid) - 1), 1.0)] if grid else []
    share = (at - grid[k - 1]) / (grid[k] - grid[k - 1])
    return [(k - 1, 1 - share), (k, share)]


def _points(
    name: str, curve: MeasuredCurve, column: str, sign: float
) -> tuple[list[float], list[float]]:
    """A column against rising nMOS gate voltage. Of a loop, the first pass counts."""
    points: dict[float, float] = {}
    for vg, value in zip(curve.columns.get("vg", ()), curve.columns.get(column, ()), strict=False):
        if abs(vg) < _OVERFLOW and abs(value) < _OVERFLOW:
            points.setdefault(round(sign * float(vg), 9), float(value))
    if len(points) < 2:
        raise ValueError(
            f"{name}: a {curve.kind} curve to replay needs {column} at two or more values of vg"
        )
    gates = sorted(points)
    return gates, [points[vg] for vg in gates]
