"""Reading a transfer curve's resistance, and taking series resistance out of the curve."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from cell.extract._curve import Array
from cell.extract._estimate import Refusal
from cell.extract._numeric import point_noise
from cell.extract._transfer import Transfer


def resistance_at(curve: Transfer, vg: float) -> float:
    """Vd/Id from a parabola through log(Id), which holds below threshold too and averages noise."""
    current, weights, _ = _parabola(curve, vg)
    return curve.vd / float(np.exp(weights @ np.log(current)))


def noise_at(curve: Transfer, vg: float) -> float:
    """The relative sigma of `resistance_at`."""
    _, weights, around = _parabola(curve, vg)
    noise = point_noise(curve.vg[around], np.log(curve.id[around]))
    return noise * float(np.linalg.norm(weights))


def _parabola(curve: Transfer, vg: float) -> tuple[Array, Array, NDArray[np.intp]]:
    """The currents near `vg`, their weights in the parabola's value, and a wider set's indices."""
    gate, current = curve.vg[curve.start :], curve.id[curve.start :]
    if len(gate) < 3 or not gate[0] - 1e-9 <= vg <= gate[-1] + 1e-9:
        raise Refusal(f"a gate voltage of magnitude {abs(vg):.3g} V is outside the usable sweep")
    distance = np.abs(gate - vg)
    order = np.argsort(distance)
    near = order[: max(int((distance <= 0.035).sum()), 3)]
    if distance.min() > max(0.05, float(np.median(np.diff(gate)))):
        raise Refusal(f"the points around |Vg| = {abs(vg):.3g} V are missing or flagged")
    if current[near].min() <= 0:
        raise Refusal("the current is at the floor")
    weights = np.linalg.pinv(np.vander(gate[near] - vg, 3))[-1]
    return current[near], weights, curve.start + np.sort(order[:30])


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
