"""The constructions of each extraction: criteria, tangents, windows and readings."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from cell.extract import Curve, Estimate
from cell.extract._internal import Array
from cell.report._canvas import COLOURS
from cell.report._scale import quantity

_INK = COLOURS[1]
AT_HIGH_DRAIN = ("vth_sat", "ion", "ioff", "vth_sqrt")
_ON_LOGARITHMIC = {"vth_cc": "o", "vth_sat": "s", "vth_wi": "D", "vth_d2_log": "P"}
_CURRENTS = {"ion": "^", "ioff": "v"}
SUBTHRESHOLD = (*_ON_LOGARITHMIC, *_CURRENTS, "ss", "ss_wi", "dibl", "ig", "dit")
"""What belongs on a transfer curve's logarithmic panel."""
_MOST_LISTED = 8


@dataclass(frozen=True)
class Mark:
    """An estimate that has a value. `name` is the method's own, and `suffix` a recipe's."""

    name: str
    unit: str
    value: float
    estimate: Estimate
    curve: Curve
    suffix: str = ""

    @property
    def label(self) -> str:
        return f"{self.name}{self.suffix} = {quantity(self.value, self.unit)}"


def mark_on(
    curves: Sequence[Curve], name: str, unit: str, estimate: Estimate, suffix: str = ""
) -> list[Mark]:
    """A mark on the curve that gave the estimate, of those that the method had; or none."""
    if estimate.value is None or not curves:
        return []
    side = -1 if name in AT_HIGH_DRAIN else 1

    def rank(curve: Curve) -> tuple[float, ...]:
        vd, vb = (abs(curve.bias.get(terminal, 0.0)) for terminal in ("vd", "vb"))
        return curve.kind != "transfer", vb, side * vd, -len(curve)

    return [Mark(name, unit, estimate.value, estimate, min(curves, key=rank), suffix)]


def mark_logarithmic(axes: Axes, marks: Iterable[Mark], sign: float) -> None:
    for mark in marks:
        detail, curve = mark.estimate.detail, mark.curve.take(mark.curve.trusted())
        if not len(curve) or "id" not in curve.columns:
            continue
        order = np.argsort(curve.x)
        vg, decades = curve.x[order], np.log10(np.abs(curve["id"][order]) + 1e-30)
        if mark.name in _ON_LOGARITHMIC:
            level = abs(detail.get("current", 10 ** float(np.interp(mark.value, vg, decades))))
            if "current" in detail:
                axes.axhline(level, color=_INK, lw=0.6, ls=":")
            _point(axes, mark.value, level, _ON_LOGARITHMIC[mark.name], mark.label)
        elif mark.name == "ss" and "vg_low" in detail:
            middle = (detail["vg_low"] + detail["vg_high"]) / 2
            steps = np.array([-2.5, 2.5])
            line = 10 ** (np.interp(middle, vg, decades) + steps)
            axes.plot(middle + sign * mark.value * steps, line, color=_INK, lw=1, label=mark.label)
        elif mark.name in _CURRENTS and mark.value > 0:
            at = _gate_of_current(mark, vg, decades)
            _point(axes, at, mark.value, _CURRENTS[mark.name], mark.label)


def _gate_of_current(mark: Mark, vg: Array, decades: Array) -> float:
    """In the floor many points could have given the off current, which may be only a bound."""
    excess = decades - np.log10(mark.value)
    zero = int(np.abs(vg).argmin())
    if mark.name == "ioff" and excess[zero] < 0.3 and (excess[zero] > -0.3 or mark.estimate.flags):
        return float(vg[zero])
    return float(vg[np.abs(excess).argmin()])


def mark_linear(axes: Axes, marks: Sequence[Mark], sign: float, amperes: float) -> None:
    """`amperes` is the unit of the axis."""
    for mark in marks:
        detail = mark.estimate.detail
        if mark.name == "gm_max" and "gm" in detail:
            through = detail["vg"], sign * detail["id"] / amperes
            axes.axline(through, slope=sign * detail["gm"] / amperes, color=_INK, lw=1)
            _point(axes, *through, "o", mark.label)
        elif mark.name == "vth_gm":
            _point(axes, mark.value, 0.0, "^", mark.label)
    _thresholds(axes, [m for m in marks if m.name != "vth_gm"])


def mark_capacitance(axes: Axes, marks: Sequence[Mark], farads: float) -> None:
    """`farads` is the unit of the axis."""
    for mark in marks:
        if "c_on" in (detail := mark.estimate.detail):
            on, off = detail["c_on"] / farads, detail["c_off"] / farads
            x = [detail["vg_off"], detail["vg_on"], detail["vg_on"]]
            y, ends = [off, off, on], [0, 2]
            axes.plot(x, y, "o-", color=_INK, mfc="white", lw=1, markevery=ends, label=mark.label)
    _thresholds(axes, marks)


def _thresholds(axes: Axes, marks: Iterable[Mark]) -> None:
    """Any other threshold is an upright line, with the window that it was fitted in."""
    for index, mark in enumerate(mark for mark in marks if mark.name.startswith("vth")):
        colour, detail = COLOURS[(3 + index) % len(COLOURS)], mark.estimate.detail
        axes.axvline(mark.value, color=colour, lw=1, ls=(0, (2 + 3 * index, 2)), label=mark.label)
        if "vg_from" in detail:
            axes.axvspan(detail["vg_from"], detail["vg_to"], color=colour, alpha=0.07, lw=0)


def list_values(axes: Axes, marks: Iterable[Mark]) -> None:
    """Put in the legend the values that have no construction in it."""
    shown = {line.get_label() for line in axes.lines}
    for mark in [mark for mark in marks if mark.label not in shown][:_MOST_LISTED]:
        axes.plot([], [], " ", label=mark.label)


def _point(axes: Axes, x: float, y: float, marker: str, label: str) -> None:
    axes.plot(x, y, marker, color=_INK, mfc="white", mew=1.3, ms=6, label=label, zorder=5)
