"""Mobility from the geometric magnetoresistance of a short, wide channel."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from cell._units import KelvinSpan, Number, Ohms, Settings, Volts
from cell.extract._curve import Array, Sample
from cell.extract._estimate import Estimate, Refusal
from cell.extract._group import require_levels, skipped, table, usable
from cell.extract._linear import resistance_at
from cell.extract._method import Estimates, method
from cell.extract._numeric import Line, fit_line, fit_line_robustly
from cell.extract._transfer import transfer

# Below this share of the top field, a sample holds under 0.04 % of the signal.
_ZERO_FIELD = 0.02
_LEAST_ASPECT = 5.0
_HALL_SHORTING = 0.543


class MagnetoresistanceSettings(Settings):
    overdrive: Volts = Field(
        0.5, description="Where R is read, above the zero-field gm-peak threshold less Vd/2."
    )
    gate: Volts | None = Field(None, description="A gate voltage to use instead of `overdrive`.")
    rsd: Ohms | None = Field(
        None, ge=0, description="Series resistance; by default `rsd` if extracted, else none."
    )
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


@method(
    "mu-magnetoresistance",
    parameters={"mu_mr": "m^2/Vs"},
    settings=MagnetoresistanceSettings,
    curves=("transfer",),
    across="fields",
)
def mu_magnetoresistance(
    samples: Sequence[Sample], settings: MagnetoresistanceSettings
) -> Estimates:
    """Mobility from the rise of channel resistance with the square of the field.

    Input: a linear transfer curve of one device at three or more fields normal to the channel, at
    one temperature. Measure zero field first and again last, so that drift shows.

    Equation: R = Vd/Id = R0 + m B^2 and mu = sqrt(m / (R0 - Rsd)) / sqrt(1 - 0.543 L/W).

    Window: one gate voltage for all fields; W/L of at least 5. The sigma comes from the scatter
    about the line, and leaves out the error of Rsd.

    Refuses: a narrow channel; a wandering temperature; zero-field drift; a slope that is negative
    or not significant; curvature in B^2; an Rsd that leaves no channel resistance.

    Prefer: `split-cv` for the drift mobility, which is lower by the scattering factor; it needs
    the length, which this method does not.
    """
    vg = settings.gate if settings.gate is not None else _threshold(samples) + settings.overdrive
    field, resistance = table(samples, lambda s: (s.field_t, resistance_at(transfer(s), vg)))
    _check_temperature(samples, settings.max_temperature_span)
    zero = _ZERO_FIELD * float(np.abs(field).max())
    require_levels(np.abs(field), zero, "fields")
    drift = _drift(field, resistance, zero, settings.max_drift)
    line = fit_line_robustly(field**2, resistance)
    _check_line(field**2, resistance, line, settings.max_curvature)
    rsd = _series_resistance(samples, settings)
    channel = line.intercept - (rsd or 0.0)
    if channel <= 0:
        raise Refusal(f"Rsd leaves no channel resistance: R at zero field is {line.intercept:.4g}")
    shorting = _shorted_share(samples[0])
    raw = (line.slope / line.intercept) ** 0.5
    share = shorting if shorting and settings.finite_width else 1.0
    mobility = (line.slope / channel / share) ** 0.5
    variance = (
        (line.slope_sigma / line.slope) ** 2
        + (line.intercept_sigma / channel) ** 2
        - 2 * line.covariance / (line.slope * channel)
    )
    lacking = {
        "not corrected for series resistance": rsd,
        "W/L is unknown, so it is neither checked nor corrected for": shorting,
        "no closing zero-field sweep, so drift is unchecked": drift,
    }
    flags = (*(flag for flag, x in lacking.items() if x is None), *skipped(line.count, samples))
    detail = {"vg": samples[0].sign * vg, "r0": line.intercept, "slope": line.slope, "mu_raw": raw}
    detail |= {} if drift is None else {"drift": drift}
    for index, (b, r) in enumerate(zip(field.tolist(), resistance.tolist(), strict=True)):
        detail |= {f"b_{index}": b, f"r_{index}": r}
    sigma = mobility / 2 * abs(variance) ** 0.5
    return {"mu_mr": Estimate(mobility, sigma, flags=flags, detail=detail)}


def _threshold(samples: Sequence[Sample]) -> float:
    def read(sample: Sample) -> tuple[float, float]:
        curve = transfer(sample)
        return abs(sample.field_t), curve.inner_peak().intercept - curve.vd / 2

    return min(usable(samples, read, least=1))[1]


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


def _series_resistance(
    samples: Sequence[Sample], settings: MagnetoresistanceSettings
) -> float | None:
    if settings.rsd is not None:
        return settings.rsd
    return next((sample.value("rsd") for sample in samples if "rsd" in sample.known), None)


def _shorted_share(sample: Sample) -> float | None:
    """The share of an infinitely wide channel's magnetoresistance that this one shows."""
    if not sample.width_m or not sample.length_m:
        return None
    aspect = sample.width_m / sample.length_m
    if aspect < _LEAST_ASPECT * (1 - 1e-9):
        raise Refusal(f"W/L is {aspect:.3g}; below 5 the contacts do not short the Hall field")
    return 1 - _HALL_SHORTING / aspect
