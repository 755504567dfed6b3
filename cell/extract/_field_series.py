"""A resistance, or its like, against the square of the magnetic field."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from cell.extract._curve import Array, Sample
from cell.extract._estimate import Refusal
from cell.extract._group import require_levels, skipped
from cell.extract._numeric import Line, fit_line, fit_line_robustly

# Below this share of the top field, a sample holds under 0.04 % of the signal.
_ZERO_FIELD = 0.02
_LEAST_ASPECT = 5.0
_HALL_SHORTING = 0.543
# Sidewalls that are this share of the girth take 5 % off the mobility.
_MOST_SIDEWALL = 0.1


class FieldLimits(Protocol):
    """The settings that a fit against the field obeys. Their defaults differ between methods."""

    @property
    def finite_width(self) -> bool: ...
    @property
    def max_drift(self) -> float: ...
    @property
    def max_curvature(self) -> float: ...
    @property
    def max_temperature_span(self) -> float: ...


@dataclass(frozen=True)
class FieldFit:
    """The line against B^2. Its slope is `share` of an infinitely wide channel's.

    `drift` is None where no zero-field sweep closes the series.
    """

    line: Line
    share: float
    drift: float | None
    flags: tuple[str, ...]


def fit_against_field(
    samples: Sequence[Sample], field: Array, resistance: Array, limits: FieldLimits
) -> FieldFit:
    """Fit the readings, and refuse what geometric magnetoresistance does not explain."""
    _check_temperature(samples, limits.max_temperature_span)
    zero = _ZERO_FIELD * float(np.abs(field).max())
    require_levels(np.abs(field), zero, "fields")
    drift = _drift(field, resistance, zero, limits.max_drift)
    line = fit_line_robustly(field**2, resistance)
    _check_line(field**2, resistance, line, limits.max_curvature)
    shorting = _shorted_share(samples[0])
    flags = ("W/L is unknown, so it is neither checked nor corrected for",) * (shorting is None)
    share = shorting if shorting and limits.finite_width else 1.0
    return FieldFit(line, share, drift, flags + skipped(line.count, samples))


def common_rsd(samples: Sequence[Sample], typed: float | None) -> float | None:
    """The setting, else `rsd` at the first field where it was extracted."""
    if typed is not None:
        return typed
    return next((sample.value("rsd") for sample in samples if "rsd" in sample.known), None)


def _check_temperature(samples: Sequence[Sample], limit: float) -> None:
    kelvins = [sample.temperature_k for sample in samples if sample.temperature_k is not None]
    if kelvins and (span := max(kelvins) - min(kelvins)) > limit:
        raise Refusal(f"the temperature moved by {span:.3g} K between fields; {limit:g} K allowed")


def _drift(field: Array, resistance: Array, zero: float, limit: float) -> float | None:
    """The largest relative change since the first zero-field sweep, given one after a field."""
    at_zero = np.flatnonzero(np.abs(field) <= zero)
    if len(at_zero) < 2 or at_zero[-1] - at_zero[0] < len(at_zero):
        return None
    changes = resistance[at_zero] / resistance[at_zero[0]] - 1
    drift = float(changes[np.abs(changes).argmax()])
    if abs(drift) > limit:
        raise Refusal(
            f"R at zero field drifted by {100 * drift:+.2g} %, and {100 * limit:g} % is allowed; "
            "check the contacts and the temperature"
        )
    return drift


def _check_line(square: Array, resistance: Array, line: Line, max_curvature: float) -> None:
    from scipy.special import stdtrit

    rise = line.slope * float(np.ptp(square))
    # Student's t, because a few fields leave the scatter itself uncertain.
    doubt = max(float(stdtrit(line.count - 2, 0.99)), 3.0) * line.slope_sigma
    if abs(line.slope) <= doubt or abs(rise) <= 1e-9 * abs(line.intercept):
        raise Refusal("the change of R with field is not significant; go to a higher field")
    if line.slope < 0:
        raise Refusal("R falls as the field rises, which geometric magnetoresistance cannot do")
    if len(square) > 3:
        bow = square**2 - fit_line(square, square**2)(square)
        bend = fit_line(bow, resistance - fit_line(square, resistance)(square))
        share = abs(bend.slope) * float(np.ptp(square)) ** 2 / 4 / rise
        if share > max_curvature and abs(bend.slope) > 3 * bend.slope_sigma:
            raise Refusal(f"R is curved against B^2, by {100 * share:.2g} % of its rise")


def _shorted_share(sample: Sample) -> float | None:
    """The share of an infinitely wide channel's magnetoresistance that this one shows."""
    if not sample.width_m or not sample.length_m:
        return None
    # Each fin builds up a Hall field of its own.
    girth = sample.width_m / max(sample.attributes.get("fins", 1.0), 1.0)
    if 2 * sample.attributes.get("fin_height", 0.0) > _MOST_SIDEWALL * girth:
        raise Refusal("the fins are narrow, and their sidewalls lie along the field")
    aspect = girth / sample.length_m
    if aspect < _LEAST_ASPECT * (1 - 1e-9):
        raise Refusal(f"W/L is {aspect:.3g}; below 5 the contacts do not short the Hall field")
    return 1 - _HALL_SHORTING / aspect
