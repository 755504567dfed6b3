"""A junction's forward curve, and fits of exponentials behind a series resistance."""

from dataclasses import dataclass, replace

import numpy as np

from cell.extract._curve import Array, Curve
from cell.extract._estimate import Refusal
from cell.extract._health import check_not_shorted, clamped_points
from cell.extract._nonlinear import solve
from cell.extract._numeric import fit_line, point_noise, rising_leg

LOG_IOR, IDEALITY, RS, SHUNT, LOG_IOD = range(5)
_LEAST_POINTS = 10
# A current whose logarithm has this sigma may not be there at all.
_FAINT = 0.2
_IDEALITIES = (0.5, 10.0)
_LOG_AMPS = (-600.0, 5.0)


def above_floor(current: Array) -> tuple[int, float]:
    """The index from which a rising exponential is clear of noise and leakage, and their size."""
    low = current[: int((current > current.max() / 30).argmax()) + 1]
    stalled = np.flatnonzero((low[:-1] <= 0) | (low[:-1] >= low[1:]))
    foot = int(stalled[-1]) + 1 if len(stalled) else 0
    floor = float(np.abs(current[max(foot - 5, 0) : foot]).max(initial=0.0))
    return foot + int(np.append(current[foot:] > 10 * floor, True).argmax()), floor


@dataclass(frozen=True, eq=False)
class Forward:
    """The forward points that are clear of the floor. `weight` discounts those near it."""

    v: Array
    i: Array
    weight: Array
    ut: float


def forward(curve: Curve, ut: float, least_a: float, most_a: float | None) -> Forward:
    """Clean a junction curve. Refuses an open, a short and a curve with no exponential."""
    check_not_shorted(curve)
    leg = rising_leg(curve)
    kept = len(leg) - clamped_points(leg["i"])
    v, i = leg.x[:kept], leg["i"][:kept]
    if (v > 0).sum() < _LEAST_POINTS:
        raise Refusal(f"needs {_LEAST_POINTS} points in forward bias, short of compliance")
    # A cold junction needs most of the band gap to run.
    if np.abs(i).max() < 1e-10 and v[-1] >= 1.15 - 17 * ut:
        raise Refusal(
            f"open: the current never exceeds {np.abs(i).max():.2g} A", dead=True, code="open"
        )
    conductance = i[v > 0] / v[v > 0]
    if v[-1] > 8 * ut > v[0] and 0 < conductance.max() < 1.5 * conductance.min():
        raise Refusal(
            f"short: a resistor of {1 / conductance[-1]:.3g} ohm", dead=True, code="short"
        )
    first, floor = above_floor(i)
    v, i = v[first:], i[first:]
    inside = (v > ut / 2) & (i > least_a) & (i <= (most_a or np.inf))
    v, i = v[inside], i[inside]
    if len(v) < _LEAST_POINTS or i[-1] < 100 * i[0]:
        raise Refusal(f"under {_LEAST_POINTS} points or two decades of current clear the floor")
    return Forward(v, i, 1 / np.hypot(1, 100 * floor / i), ut)


@dataclass(frozen=True, eq=False)
class Diode:
    """A fit, indexed by `LOG_IOR` and the rest. A share is the most that a term carries."""

    values: Array
    sigmas: Array
    misfit: float
    series_drop_v: float
    recombination_share: float
    diffusion_share: float
    shunt_share: float


def one_exponential(data: Forward) -> Diode:
    """Fit a single exponential, from the slope of the middle of the curve."""
    logs = np.log(data.i)
    height = (logs - logs[0]) / (logs[-1] - logs[0])
    middle = (height > 0.25) & (height < 0.7)
    line = fit_line(data.v[middle], logs[middle])
    if not line.slope * data.ut * _IDEALITIES[1] > 1:
        raise Refusal("the current does not rise exponentially")
    rs = max(data.v[-1] - (logs[-1] - line.intercept) / line.slope, 1e-3) / data.i[-1]
    seed = [line.intercept, 1 / (line.slope * data.ut), rs, 0.0, -np.inf]
    return _fit(data, np.array(seed), [LOG_IOR, IDEALITY, RS, SHUNT])


def two_exponentials(data: Forward, single: Diode, ideality: float | None) -> Diode:
    """Add a diffusion current, trying it both as the lesser and as the greater term."""
    inner = data.v - single.values[RS] * data.i
    knee = int(np.argmax(data.i * single.values[RS] > data.ut)) or len(inner) - 1
    log_iod = np.log(data.i[knee]) - inner[knee] / data.ut
    lesser, greater = single.values.copy(), single.values.copy()
    lesser[LOG_IOD] = np.log(0.1 * data.i[-1]) - inner[-1] / data.ut
    greater[LOG_IOD], greater[IDEALITY] = log_iod, ideality or 2.0
    greater[LOG_IOR] = np.log(data.i[0] / 2 / np.expm1(data.v[0] / (greater[IDEALITY] * data.ut)))
    lesser[IDEALITY] = ideality or lesser[IDEALITY]
    free = [LOG_IOR, RS, SHUNT, LOG_IOD, *[IDEALITY] * (ideality is None)]
    fits, cause = [], None
    for seed in (lesser, greater):
        try:
            fits.append(_fit(data, seed, free))
        except Refusal as refusal:
            cause = refusal
        if fits and fits[0].misfit < max(1.3 * point_noise(data.v, np.log(data.i)), 1e-4):
            break
    if cause and not fits:
        raise cause
    best = min(fits, key=lambda fit: fit.misfit)
    if ideality is None and not best.sigmas[LOG_IOD] < _FAINT and single.misfit < 1.1 * best.misfit:
        # The simpler model fits as well, but the term that it lacks may hide within the sigmas.
        return replace(single, sigmas=np.fmax(single.sigmas, best.sigmas))
    return best


def _fit(data: Forward, seed: Array, free: list[int]) -> Diode:
    # In these units the resistances are of order one, as the optimiser's bounds want them.
    unit = np.array([1, 1, data.v[-1] / data.i[-1], data.i[0] / data.v[0], 1])
    bounds = np.array([_LOG_AMPS, _IDEALITIES, (0, 2), (0, 2), _LOG_AMPS])
    last: dict[bytes, tuple[Array, Array]] = {}

    def whole(trial: Array) -> Array:
        values = seed.copy()
        values[free] = trial * unit[free]
        return values

    def model(trial: Array) -> tuple[Array, Array]:
        if trial.tobytes() not in last:
            last[trial.tobytes()] = _currents(data, whole(trial))
        return last[trial.tobytes()]

    fit = solve(
        lambda trial: data.weight * np.log(model(trial)[0].sum(axis=0) / data.i),
        (seed / unit)[free].tolist(),
        bounds[free].tolist(),
        jacobian=lambda trial: (model(trial)[1].T * unit)[:, free] * data.weight[:, None],
        even_noise=False,
    )
    sigmas, terms = np.zeros(len(seed)), model(fit.values)[0]
    sigmas[free] = fit.sigmas * unit[free]
    values, shares = whole(fit.values), (terms / terms.sum(axis=0)).max(axis=1)
    return Diode(values, sigmas, fit.misfit, values[RS] * data.i[-1], *shares)


def _currents(data: Forward, values: Array) -> tuple[Array, Array]:
    """Recombination, diffusion and shunt currents, and the total's d(ln I)/d(each value)."""
    _, ideality, rs, shunt, _ = values
    logs = values[[LOG_IOR, LOG_IOD], None]
    slopes = np.array([[ideality * data.ut], [data.ut]])
    # From above, Newton's steps on a convex function never overshoot.
    ceilings = slopes * np.logaddexp(0, np.log(data.v / rs) - logs)
    inner = np.minimum(data.v, ceilings.min(axis=0))
    for _ in range(40):
        rising = np.exp(logs + inner / slopes)
        terms = np.vstack((rising - np.exp(logs), shunt * inner))
        total, conductance = terms.sum(axis=0), (rising / slopes).sum(axis=0) + shunt
        step = (inner + rs * total - data.v) / (1 + rs * conductance)
        if not np.abs(step).max() > 1e-10:
            break
        inner = inner - step
    by_ideality = -rising[0] * inner / (ideality * slopes[0])
    partials = np.array([terms[0], by_ideality, -conductance * total, inner, terms[1]])
    return terms, partials / (total * (1 + rs * conductance))
