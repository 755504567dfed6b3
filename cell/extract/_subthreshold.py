"""Finds the exponential part of a transfer curve."""

import numpy as np

from cell.extract._curve import Array, Sample
from cell.extract._estimate import Refusal
from cell.extract._transfer import Transfer

_THRESHOLD_A_PER_SQUARE = 100e-9


def exponential_part(curve: Transfer, sample: Sample, decades: float) -> tuple[Array, Array]:
    """Vg and log10(Id) over the steepest run of three or more points that spans `decades`.

    Only points ten times above the floor and below both 1 % of the top current and, where the
    geometry is known, the threshold current are considered.
    """
    ceiling = 0.01 * float(curve.id.max())
    if sample.width_m and sample.length_m:
        ceiling = min(ceiling, _THRESHOLD_A_PER_SQUARE * sample.width_m / sample.length_m)
    vg, current = curve.vg[curve.start :], curve.id[curve.start :]
    end = int((current > ceiling).argmax())
    clear = current[:end] >= max(10 * curve.floor, 1e-30)
    x, y = vg[:end][clear], np.log10(current[:end][clear])
    first = np.arange(len(x))
    after = np.maximum(np.maximum.accumulate(y).searchsorted(y + decades), first + 2) + 1
    whole = after <= len(x)
    if not whole.any():
        wanted = "no clean decade" if decades == 1 else f"no {decades:g} clean decades"
        raise Refusal(f"{wanted} between the floor of {curve.floor:.2g} A and threshold")
    first, after = first[whole], after[whole]
    centred = x - x[0]
    running = np.zeros((4, len(x) + 1))
    np.cumsum((centred, y, centred * y, centred * centred), axis=1, out=running[:, 1:])
    sum_x, sum_y, sum_xy, sum_xx = running[:, after] - running[:, first]
    count = after - first
    best = int(((count * sum_xy - sum_x * sum_y) / (count * sum_xx - sum_x**2)).argmax())
    return x[first[best] : after[best]], y[first[best] : after[best]]
