"""A resistance, or its like, against the square of the magnetic field."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from cell._units import KelvinSpan, Number, Settings
from cell.extract._curve import Array, Sample
from cell.extract._estimate import Refusal
from cell.extract._group import require_levels, skipped
from cell.extract._numeric import Line, fit_bend, fit_line_robustly

# Below this share of the top field, a sample holds under 0.04 % of the signal.
_ZERO_FIELD = 0.02
_LEAST_ASPECT = 5.0
_HALL_SHORTING = 0.543
# Sidewalls that are this share of the girth take 5 % off the mobility.
_MOST_SIDEWALL = 0.1


class FieldLimits(Settings):
    finite_width: bool = Field(True, description="Correct for the Hall field left at finite W/L.")
    max_drift: Number = Field(
        0.005, gt=0, description="Largest relative change of R between zero-field sweeps."
    )
    max_curvature: Number = Field(
        0.03, gt=0, description="Largest bow of R against B^2, as a share of the rise of R."
    )
    max_temperature_span: KelvinSpan = Field(
        2.0, gt=0, description="Largest spread of the temperatures read back."
    )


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
    if (span := temperature_span(samples)) > (limit := limits.max_temperature_span):
        raise Refusal(f"the temperature moved by {span:.3g} K between fields; {limit:g} K allowed")
    zero = _ZERO_FIELD * float(np.abs(field).max())
    require_levels(np.abs(field), zero, "fields")
    drift = _drift(field, resistance, zero, limits.max_drift)
    line = fit_line_robustly(field**2, resistance)
    _check_line(field**2, resistance, line, limits.max_curvature)
    shorting = _shorted_share(samples[0])
    flags = ("W/L is unknown, so it is neither checked nor corrected for",) * (shorting is None)
    share = shorting if shorting and limits.finite_width else 1.0
    return FieldFit(line, share, drift, flags + skipped(line.count, samples))


def temperature_span(samples: Sequence[Sample]) -> float:
    kelvins = [sample.temperature_k for sample in samples if sample.temperature_k is not None]
    return max(kelvins, default=0.0) - min(kelvins, default=0.0)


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
        bend = fit_bend(square, resistance)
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
