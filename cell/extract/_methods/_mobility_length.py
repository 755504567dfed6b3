"""How the low-field mobility falls as the channel shortens."""

import math
from collections.abc import Sequence

import numpy as np
from pydantic import Field

from cell._units import Metres, Number, Settings
from cell.extract._curve import Array, Sample
from cell.extract._estimate import Estimate, Refusal
from cell.extract._group import MOST_SCATTER, fit_relative, require_levels, series, skipped
from cell.extract._method import Estimates, method
from cell.extract._nonlinear import solve
from cell.extract._numeric import CHARGE, EPS_SI, fit_line

_ELECTRON_KG = 9.1093837e-31
_HBAR_J_S = 1.054571817e-34
# Dies of one drawn length differ in Leff by a few percent.
_SAME_LENGTH = 0.1


@method(
    "mobility-length-linear",
    parameters={"mu_max": "m^2/Vs", "alpha_mu": "V.s/m"},
    needs=("mu0", "leff"),
    across="devices",
)
def linear_law(samples: Sequence[Sample], _settings: Settings) -> Estimates:
    """The long-channel mobility, and the factor by which short channels fall below it.

    Input: `mu0` and `leff` of three or more lengths.

    Equation: 1/mu0 = 1/mu_max + alpha_mu/Leff, fitted with relative weights.

    Window: from the shortest device to about 1 um. Heat helps, as it thins Coulomb scattering.

    Refuses: fewer than three lengths; mixed polarities; a scatter above 15 %; `mu_max` where the
    devices are too short to show it.

    Prefer: `mobility-length-exponential` for a law that stays finite at zero length.
    """
    length, mobility = _mobilities(samples)
    require_levels(np.log(length), _SAME_LENGTH, "lengths")
    line, _ = fit_relative(1 / length, 1 / mobility)
    _check_scatter(line.scatter)
    flags = skipped(line.count, samples)
    found = {"alpha_mu": Estimate(line.slope, line.slope_sigma, flags=flags)}
    if not line.intercept > 3 * line.intercept_sigma:
        return found | {"mu_max": Estimate(None, reason="needs a longer device")}
    sigma = line.intercept_sigma / line.intercept**2
    return found | {"mu_max": Estimate(1 / line.intercept, sigma, flags=flags)}


class ExponentialSettings(Settings):
    long: Metres = Field(
        0.9e-6, gt=0, description="Devices of at least this Leff give the long-channel mobility."
    )
    mass: Number = Field(0.26, gt=0, description="The carriers' mass over the free electron's.")


@method(
    "mobility-length-exponential",
    parameters={"mu_n0": "m^2/Vs", "l_critical": "m", "n_neutral": "m^-3"},
    needs=("mu0", "leff"),
    across="devices",
)
def exponential_law(samples: Sequence[Sample], settings: ExponentialSettings) -> Estimates:
    """The scattering by neutral defects near source and drain, and how far it reaches (Fleury).

    Input: `mu0` and `leff` of a long device and of three or more short lengths.

    Equation: 1/mu0 = 1/mu_long + exp(-a Leff)/mu_n0, fitted to ln mu0; l_critical = ln(50)/a;
    n_neutral = m q^3/(20 eps_si hbar^3 mu_n0), which is an order of magnitude only.

    Window: lengths under `long`. Those whose extra term is within the noise carry no weight.

    Refuses: no long device; fewer than three lengths 2 % or more below its mobility; a loss that
    does not fade with length; a scatter above 15 %; mixed polarities.

    Prefer: `mobility-length-linear`, which usually fits a little better.
    """
    length, mobility = _mobilities(samples)
    short = length < settings.long
    if short.all():
        raise Refusal(f"needs a device with a Leff of at least {settings.long:g} m")
    base = float(np.mean(1 / mobility[~short]))
    extra = 1 / mobility - base
    clear = short & (extra > 0.02 * base)
    require_levels(np.log(length[clear]), _SAME_LENGTH, "lengths with a lowered mobility")
    line, shortest = fit_line(length[clear], np.log(extra[clear])), float(length.min())

    def residuals(trial: Array) -> Array:
        added = np.exp(trial[1] - trial[2] * length / shortest) * short
        return np.asarray(np.log(mobility * (np.exp(trial[0]) + added)))

    seed = math.log(base), line.intercept, -line.slope * shortest
    fit = solve(residuals, seed, [(-np.inf, np.inf)] * 3)
    _check_scatter(fit.misfit)
    (_, level, decay), (_, level_sigma, decay_sigma) = fit.values, fit.sigmas
    if not decay > max(3 * decay_sigma, 1e-6):
        raise Refusal("the loss of mobility does not clearly fade with length")
    limit, reach = math.exp(-level), math.log(50) * shortest / decay
    density = settings.mass * _ELECTRON_KG * CHARGE**3 / (20 * EPS_SI * _HBAR_J_S**3 * limit)
    flags = skipped(len(length), samples)
    return {
        "mu_n0": Estimate(limit, limit * level_sigma, flags=flags),
        "l_critical": Estimate(reach, reach * decay_sigma / decay, flags=flags),
        "n_neutral": Estimate(density, density * level_sigma, flags=flags),
    }


def _mobilities(samples: Sequence[Sample]) -> Array:
    def read(sample: Sample) -> tuple[float, float]:
        row = sample.value("leff"), sample.value("mu0")
        if min(row) <= 0:
            raise Refusal("leff and mu0 are not both positive")
        return row

    return series(samples, read, None)


def _check_scatter(scatter: float) -> None:
    if scatter > MOST_SCATTER:
        raise Refusal(f"the mobilities lie {100 * scatter:.0f} % off the law")
