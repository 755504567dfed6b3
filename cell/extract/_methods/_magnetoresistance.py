"""Mobility and carrier density from the geometric magnetoresistance of a short, wide channel."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pydantic import Field

from cell._units import Number, Volts
from cell.extract._channel import LengthSettings, channel_length, total_width
from cell.extract._curve import Sample
from cell.extract._estimate import Estimate, Refusal
from cell.extract._field_series import FieldLimits, fit_against_field, temperature_span
from cell.extract._group import numbered, table, usable
from cell.extract._inputs import WithRsd
from cell.extract._inversion import regress, strong_window
from cell.extract._method import Estimates, method
from cell.extract._methods._current_model import StraightSettings, checked_straight
from cell.extract._numeric import CHARGE
from cell.extract._transfer import transfer

_THRESHOLD_V_PER_K = 0.8e-3
# gm/Id, which is one over the overdrive in strong inversion.
_WEAK_PER_V = 10.0


class MagnetoresistanceSettings(FieldLimits, WithRsd):
    overdrive: Volts = Field(
        0.5, description="Where R is read, above the zero-field gm-peak threshold less Vd/2."
    )
    gate: Volts | None = Field(None, description="A gate voltage to use instead of `overdrive`.")


@method(
    "mu-magnetoresistance",
    parameters={"mu_mr": "m^2/Vs"},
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

    Refuses: a narrow channel or fin; a wandering temperature; zero-field drift; a slope that is
    negative or not significant; curvature in B^2; an Rsd that leaves no channel resistance; below
    threshold, a change of temperature that could make a tenth of the rise.

    Prefer: `split-cv` for the drift mobility, which is lower by the scattering factor; it needs
    the length, which this method does not.
    """
    if (vg := settings.gate) is None:
        vths = usable(samples, lambda s: (abs(s.field_t), transfer(s).tangent_threshold()), least=1)
        vg = min(vths)[1] + settings.overdrive
    field, resistance = table(samples, lambda s: (s.field_t, transfer(s).resistance_at(vg)[0]))
    fit = fit_against_field(samples, field, resistance, settings)
    line, drift = fit.line, fit.drift
    _check_warming(samples, vg, line.slope * float((field**2).max()) / line.intercept)
    rsd = settings.rsd_of(*samples)
    channel = line.intercept - (rsd or 0.0)
    if channel <= 0:
        raise Refusal(f"Rsd leaves no channel resistance: R at zero field is {line.intercept:.4g}")
    raw = (line.slope / line.intercept) ** 0.5
    mobility = (line.slope / channel / fit.share) ** 0.5
    variance = (
        (line.slope_sigma / line.slope) ** 2
        + (line.intercept_sigma / channel) ** 2
        - 2 * line.covariance / (line.slope * channel)
    )
    lacking = {
        "not corrected for series resistance": rsd,
        "no closing zero-field sweep, so drift is unchecked": drift,
    }
    flags = (*(flag for flag, x in lacking.items() if x is None), *fit.flags)
    detail = {"vg": samples[0].sign * vg, "r0": line.intercept, "slope": line.slope, "mu_raw": raw}
    detail |= numbered(b=field, r=resistance) | ({} if drift is None else {"drift": drift})
    sigma = mobility / 2 * abs(variance) ** 0.5
    return {"mu_mr": Estimate(mobility, sigma, flags=flags, detail=detail)}


def _check_warming(samples: Sequence[Sample], vg: float, rise: float) -> None:
    """Below threshold, the threshold's drift with temperature imitates the relative `rise` of R."""
    curve, span = usable(samples, transfer, least=1)[0], temperature_span(samples)
    per_volt = float(np.interp(vg, curve.vg, curve.gm) / np.interp(vg, curve.vg, curve.id))
    if per_volt > _WEAK_PER_V and per_volt * _THRESHOLD_V_PER_K * span > 0.1 * rise:
        raise Refusal(f"below threshold, a change of {span:.2g} K imitates the rise")


class DensitySettings(LengthSettings, MagnetoresistanceSettings):
    pass


@method("ninv-from-mr", parameters={"n_inv": "m^-2"}, curves=("transfer",), across="fields")
def carrier_density(samples: Sequence[Sample], settings: DensitySettings) -> Estimates:
    """The inversion layer's carrier density, with no capacitance measured.

    Input: as `mu-magnetoresistance`, with the total width and the length.

    Equation: Ninv = L/(q W mu_mr (R0 - Rsd)). It takes mu_mr for the drift mobility, as in a
    degenerate gas; otherwise the true density is larger by the scattering factor.

    Window: as `mu-magnetoresistance`. The sigma is that of the mobility.

    Refuses: as `mu-magnetoresistance`.

    Prefer: `split-cv` on devices large enough for C-V.
    """
    found = mu_magnetoresistance(samples, settings)["mu_mr"]
    if found.value is None:
        return {"n_inv": found}
    length, flags = usable(samples, lambda s: channel_length(s, settings.leff), least=1)[0]
    channel = found.detail["r0"] - (settings.rsd_of(*samples) or 0.0)
    density = length / (CHARGE * total_width(samples[0]) * found.value * channel)
    sigma = density * (found.sigma or 0.0) / found.value
    return {"n_inv": replace(found, value=density, sigma=sigma, flags=found.flags + flags)}


class LowFieldSettings(FieldLimits, StraightSettings):
    max_drift: Number = Field(
        0.02, gt=0, description="Largest relative change of the gain between zero-field sweeps."
    )
    max_curvature: Number = Field(
        0.05, gt=0, description="Largest bow of 1/beta against B^2, as a share of its rise."
    )


@method("mu0-mr-y-function", parameters={"mu0_mr": "m^2/Vs"}, curves=("transfer",), across="fields")
def low_field_mobility(samples: Sequence[Sample], settings: LowFieldSettings) -> Estimates:
    """A low-field mobility from the fall of the Y function's gain with the magnetic field.

    Input: a linear transfer curve of one device at three or more normal fields, at one temperature.

    Equation: beta(0)/beta(B) = 1 + mu0_mr^2 B^2 (1 - 0.543 L/W), with beta from the slope of
    Id/sqrt(gm). Length, oxide and series resistance cancel. It is exact only where the mobility
    does not vary with Vg, and reads 3 % low at a theta1 of 0.3/V.

    Window: `start` to `stop` above the threshold at the lowest field, the same for all fields.

    Refuses: W/L under 5; narrow fins; a wandering temperature; zero-field drift; a slope that is
    negative or not significant; curvature in B^2; a window short of strong inversion; a curved Y,
    as `y-function` does.

    Prefer: `mu-magnetoresistance` at low fields, since it takes no derivative.
    """
    windows = usable(samples, lambda s: (abs(s.field_t), strong_window(s, settings)))
    lowest = min(windows, key=lambda pair: pair[0])[1]
    _, slope = regress(lowest.id / np.sqrt(lowest.gm), lowest.vg)
    bent = checked_straight(replace(lowest, flags=()), slope**2 / lowest.vd, settings).flags
    common = settings.model_copy(update={"seed": lowest.seed})

    def read(sample: Sample) -> tuple[float, float]:
        w = strong_window(sample, common)
        _, slope = regress(w.id[:1] / np.sqrt(w.gm[:1]), w.vg)
        return sample.field_t, w.vd / slope[0, 0] ** 2

    field, inverse = table(samples, read)
    fit = fit_against_field(samples, field, inverse, settings)
    # The line crosses zero at B^2 = -1/mu^2.
    crossing, sigma = fit.line.zero()
    mobility = float(1 / np.sqrt(-crossing * fit.share))
    sigma *= mobility / abs(2 * crossing)
    return {"mu0_mr": Estimate(mobility, sigma, flags=fit.flags + bent)}
