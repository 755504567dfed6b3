"""What else the magnetoresistance gives: the carrier density, and a low-field mobility."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pydantic import Field

from cell._units import Number
from cell.extract._channel import LengthSettings, channel_length, total_width
from cell.extract._curve import Sample
from cell.extract._estimate import Estimate
from cell.extract._field_series import FieldLimits, fit_against_field
from cell.extract._group import table, usable
from cell.extract._inversion import regress, strong_window
from cell.extract._method import Estimates, method
from cell.extract._methods._current_model import StraightSettings, checked_straight
from cell.extract._methods._magnetoresistance import MagnetoresistanceSettings, mu_magnetoresistance
from cell.extract._numeric import CHARGE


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
