"""Effective length from a handful of C-V points."""

from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from cell._units import Volts
from cell.extract._curve import Curve, Sample
from cell.extract._method import Estimates, method
from cell.extract._methods import _channel_length
from cell.extract._numeric import rising_leg

_MOST_POINTS = 14


class Fast(_channel_length.Ratio):
    threshold_window: tuple[Volts, Volts] | None = Field(
        None,
        description="The lowest and highest C-V threshold of the devices and their references. "
        "A first search starts in the middle, and a threshold outside gets the full sweep.",
    )

    @model_validator(mode="after")
    def _window_rises(self) -> Self:
        if self.threshold_window and self.threshold_window[0] >= self.threshold_window[1]:
            raise ValueError("threshold_window: write the lower voltage first, as for nMOS")
        return self


@method("leff-cv-fast", parameters={"leff": "m"}, curves=("cgc",), reference="device")
def fast_length(sample: Sample, settings: Fast) -> Estimates:
    """Effective channel length from six to twelve C-V points: Fleury's production test.

    Input: for the device and for a reference at least 1 um long, either a full Cgc curve or, in
    any order, four or more points across threshold and one at each offset from it. A recipe with
    `[adaptive]` measures just those.

    Equation: Vth is where a parabola through the three steepest differences peaks; then as
    `leff-cv-ratio`.

    Window: the steepest difference needs another on each side. Each offset must have a reading
    within 0.1 V.

    Refuses: whatever `leff-cv-ratio` refuses.

    Prefer: `leff-cv-ratio` on full curves of a new process, until `cell calibrate` has given its
    offsets.
    """
    long = sample.reference and thinned(sample.reference)
    own = replace(thinned(sample), reference=long)
    if sample.reference and long and sample.curves == sample.reference.curves:
        own = replace(own, curves=long.curves)
    return _channel_length.length_ratio.function(own, settings)


def thinned(sample: Sample) -> Sample:
    curves = (_telling(c, sample.sign) if c.kind == "cgc" else c for c in sample.curves)
    return replace(sample, curves=tuple(curves))


def _telling(curve: Curve, sign: float) -> Curve:
    """Drop the points by which a search climbed to threshold: they would pass for noise."""
    if not 8 <= len(curve) <= _MOST_POINTS:
        return curve
    leg = rising_leg(curve.take(np.argsort(curve.x)))
    leg = leg.take(np.argsort(sign * leg.x))
    steps = np.abs(np.diff(leg.x))
    if steps.max() < 1.5 * steps.min():
        return curve
    best, last = int((np.diff(leg["c"]) / steps).argmax()), len(leg) - 1
    return leg.take(np.unique(np.clip([0, *range(best - 1, best + 3), last - 1, last], 0, last)))
