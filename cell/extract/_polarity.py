"""Reads a device's polarity off its curves."""

from collections.abc import Iterable

import numpy as np

from cell.extract._curve import OVERFLOW, Curve, Polarity

_CURRENT = {"transfer": "id", "output": "id", "gummel": "ic", "bjt-output": "ic"}
# Below this a current may be noise, and its sign says nothing.
_CLEAR_A = 1e-7


def infer_polarity(curves: Iterable[Curve]) -> Polarity | None:
    """The polarity that most of the curves show, or None where they show none."""
    votes = sum(_vote(curve.take(np.isfinite(curve.x))) for curve in curves)
    return None if votes == 0 else "n" if votes > 0 else "p"


def _vote(curve: Curve) -> float:
    data = curve.columns.get(_CURRENT.get(curve.kind, "c"))
    if data is None or curve.kind in ("ctot", "junction"):
        return 0.0
    sound = np.abs(data) < OVERFLOW
    x, data = curve.x[sound], data[sound]
    if len(data) < 2:
        return 0.0
    if curve.kind in _CURRENT:
        largest = float(data[np.abs(data).argmax()])
        return float(np.sign(largest if abs(largest) > _CLEAR_A else curve.bias.get("vd", 0.0)))
    rise = float(data[x.argmax()] - data[x.argmin()])
    if abs(rise) < 0.5 * float(np.ptp(data)):
        return 0.0
    return float(np.sign(rise if curve.kind == "cgc" else -rise))
