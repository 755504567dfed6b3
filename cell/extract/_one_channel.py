"""Tells from gm whether a second channel conducts, as at the back of a thin film."""

from dataclasses import replace

import numpy as np

from cell.extract._curve import Sample
from cell.extract._estimate import Refusal
from cell.extract._numeric import point_noise, rim, rising_leg
from cell.extract._transfer import Transfer, choose, prepare

_SHARES = np.array([0.01, 0.03, 0.06, 0.12, 0.2, 0.3, 0.45, 0.6, 0.75])
_LEAST_PLATEAU_V = 0.15
_LEAST_DIP = 0.03


def check_one_channel(curve: Transfer) -> None:
    """Refuse a gm that lingers on a plateau before its peak, or has two peaks."""
    if _lingers(curve):
        raise Refusal("gm has a plateau before its peak: a second channel conducts")
    if _dips(curve):
        raise Refusal("gm has two peaks: a second channel conducts")


def _lingers(curve: Transfer) -> bool:
    peak = curve.peak
    vg, gm = curve.vg[: peak.index + 1], curve.gm[: peak.index + 1] / peak.gm
    foot, knee, top = (vg[gm < share].max(initial=vg[0]) for share in (0.1, 0.7, 0.95))
    if knee - foot > max(0.25, 4 * (top - knee)):
        return True
    # A weak channel's plateau lies lower: a slow part of the climb between two quick ones.
    passes = np.interp(_SHARES, np.minimum.accumulate(gm[::-1])[::-1], vg)
    spans = np.diff(passes)
    return bool((spans > np.maximum(-3 * rim(-spans), _LEAST_PLATEAU_V)).any())


def _dips(curve: Transfer) -> bool:
    vg, gm = curve.vg[curve.start : -1], curve.gm[curve.start : -1]
    if len(gm) < 12:
        return False
    # A change of range is a step in the current, and so a spike in gm.
    smooth = np.median(np.lib.stride_tricks.sliding_window_view(gm, 5), axis=1)
    on = gm > 0.3 * smooth.max()
    noise = max(point_noise(vg[on], gm[on]), point_noise(vg[-15:], gm[-15:]))
    return bool((rim(smooth) - smooth).max() > _LEAST_DIP * smooth.max() + 8 * noise)


def front_channel(sample: Sample) -> tuple[Transfer, tuple[str, ...]]:
    """The linear curve, and a flag where a second channel conducts beside the swept gate's.

    Under an opposite gate that is biased towards inversion, a current that never turns off is the
    back channel's and no defect. It is taken off.
    """
    raw, flags = choose(sample, "linear"), ("approximate: a second channel conducts",)
    try:
        curve = prepare(raw, sample)
    except Refusal as refusal:
        if not (refusal.estimate.dead and sample.sign * raw.bias.get("vb", 0.0) > 0):
            raise
        leg = rising_leg(raw)
        least = float((sample.sign * leg["id"]).min())
        if not 0 < least < 0.7 * float((sample.sign * leg["id"]).max()):
            raise
        front = {"vg": leg.x, "id": leg["id"] - sample.sign * least}
        return prepare(replace(leg, columns=front), sample), flags
    return curve, flags * (_lingers(curve) or _dips(curve))
