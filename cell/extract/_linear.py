"""Reading a transfer curve's resistance, and taking series resistance out of the curve."""

import math
from dataclasses import replace

import numpy as np

from cell.extract._estimate import Refusal
from cell.extract._numeric import parabola_at
from cell.extract._transfer import Transfer


def resistance_at(curve: Transfer, vg: float) -> float:
    """Vd/Id from a parabola through log(Id), which holds below threshold too and averages noise."""
    return curve.vd / math.exp(_log_current(curve, vg)[0])


def noise_at(curve: Transfer, vg: float) -> float:
    """The relative sigma of `resistance_at`."""
    return _log_current(curve, vg)[1]


def _log_current(curve: Transfer, vg: float) -> tuple[float, float]:
    gate, current = curve.vg[curve.start :], curve.id[curve.start :]
    if len(gate) < 3 or not gate[0] - 1e-9 <= vg <= gate[-1] + 1e-9:
        raise Refusal(f"a gate voltage of magnitude {abs(vg):.3g} V is outside the usable sweep")
    if np.abs(gate - vg).min() > max(0.05, float(np.median(np.diff(gate)))):
        raise Refusal(f"the points around |Vg| = {abs(vg):.3g} V are missing or flagged")
    value, sigma = parabola_at(gate, np.log(current), vg, 0.035)
    if not math.isfinite(value):
        raise Refusal("the current is at the floor")
    return value, sigma


def without_rsd(curve: Transfer, rsd: float) -> Transfer:
    """The channel's own curve, taking the source and the drain to hold half of `rsd` each.

    A linear curve's current is scaled up. A saturated one keeps its current and has its gate
    voltage lowered; its inner drain voltage is then `vd - id * rsd`.
    """
    left = 1 - curve.id * rsd / curve.vd
    if left.min() <= 0:
        least = curve.vd / curve.id.max()
        raise Refusal(f"an Rsd of {rsd:.4g} ohm exceeds the whole device's {least:.4g} ohm")
    if curve.linear:
        return replace(curve, id=curve.id / left)
    vg = curve.vg - curve.id * rsd / 2
    if np.diff(vg).min() <= 0:
        raise Refusal(f"an Rsd of {rsd:.4g} ohm is more than the saturated gm allows")
    return replace(curve, vg=vg)
