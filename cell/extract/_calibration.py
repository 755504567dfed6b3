"""Leff's offsets and threshold window for a process, from its full Cgc curves."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import median

import numpy as np

from cell.extract._cgc import LEAKY_D, LEAST_OFFSET_V, GateCapacitance, gate_capacitance
from cell.extract._curve import Sample
from cell.extract._estimate import Refusal
from cell.extract._methods._channel_length import Offsets

_GRAIN_V = 0.05
_SPARE_V = 0.05  # for the dies whose threshold lies beyond those seen
_WINDOW_MARGIN_V = 0.1
_DEEPEST_INVERSION_V = 0.9
_LEAST_POINTS = 20


@dataclass(frozen=True)
class Calibration:
    """`marked` counts the curves that show the onset of accumulation."""

    inversion_offset_v: float
    parasitic_offset_v: float
    threshold_window_v: tuple[float, float]
    curves: int
    marked: int


def full_curve(sample: Sample) -> GateCapacitance:
    """The sample's Cgc curve. Refuses one that cannot take part in a calibration."""
    curve = gate_capacitance(sample)
    if len(curve.vg) < _LEAST_POINTS:
        raise Refusal(f"only {len(curve.vg)} usable points, {_LEAST_POINTS} needed")
    curve.intrinsic(LEAST_OFFSET_V, LEAST_OFFSET_V)
    return curve


def calibrate(curves: Sequence[GateCapacitance]) -> Calibration:
    """Offsets that every one of the curves has room for."""
    thresholds = [curve.threshold for curve in curves]
    onsets = [onset for curve in curves if (onset := _accumulation_onset(curve)) is not None]
    wanted = _up(median(onsets)) if onsets else Offsets().parasitic_offset
    depths = (curve.threshold - float(curve.vg[0]) for curve in curves)
    low, high = min(thresholds) - _WINDOW_MARGIN_V, max(thresholds) + _WINDOW_MARGIN_V
    return Calibration(
        min(_within(map(_tight_room, curves)), _DEEPEST_INVERSION_V),
        min(_within(depths), wanted),
        (0.0 - _up(-low), _up(high)),
        len(curves),
        len(onsets),
    )


def _up(volts: float) -> float:
    return round(math.ceil(volts / _GRAIN_V) * _GRAIN_V, 3)


def _within(rooms: Iterable[float]) -> float:
    return max(-_up(_SPARE_V - min(rooms)), LEAST_OFFSET_V)


def _tight_room(curve: GateCapacitance) -> float:
    """How far above threshold the sweep goes before it ends or the gate begins to leak."""
    loss = np.zeros_like(curve.vg) if curve.d is None else np.abs(curve.d)
    leaking = curve.vg[(loss > LEAKY_D) & (curve.vg > curve.threshold)]
    return float(leaking.min(initial=curve.vg[-1])) - curve.threshold


def _accumulation_onset(curve: GateCapacitance) -> float | None:
    """How far below threshold the inner fringe has gone: the foot of a second, smaller step."""
    depth = np.arange(LEAST_OFFSET_V, curve.threshold - curve.vg[0], _GRAIN_V / 2)
    c = np.interp(curve.threshold - depth, curve.vg, curve.c)
    falls = c[:-4] - c[4:]
    if len(falls) < 5:
        return None
    # The tail of the channel's own step comes first.
    plateau = int((np.diff(falls) > 0).argmax())
    steepest = plateau + int(falls[plateau:].argmax())
    rest = max(float(falls[steepest:].min()), 0.0)
    if not falls[steepest] > max(3 * rest, 3 * falls[plateau], 10 * curve.noise):
        return None
    foot = steepest + int((falls[steepest:] < rest + 0.02 * falls[steepest]).argmax())
    return float(depth[foot + 2])
