"""The strong-inversion window of a linear sweep, and fits over it that carry their own sigmas.

Derivatives correlate the noise of neighbouring points, so a regression's own standard errors do
not hold. Instead each fit runs on a stack of curves: the first row is the measurement, and each
further row nudges one point. The rows' differences give the exact first-order sigma.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from cell._units import Settings, Volts
from cell.extract._curve import Array, Sample
from cell.extract._estimate import Estimate, Refusal
from cell.extract._numeric import BOLTZMANN, CHARGE
from cell.extract._one_channel import check_one_channel
from cell.extract._transfer import Transfer, transfer

Mask = NDArray[np.bool_]

_LEAST_POINTS = 8
_MOST_POINTS = 100
_NUDGE = 1e-6
_ROUNDING_V = 1e-9
# Coulomb scattering can put the gm peak well inside strong inversion, which starts about here.
_STRONG_V = 0.2
# The second-order models take up part of the turn-on, down to about this many kT/q.
MODERATE_KT = 3.5


class WindowSettings(Settings):
    """The defaults suit a supply near 1.2 V; a 5 V process wants about 0.5 to 3 V."""

    start: Volts = Field(0.35, gt=0, description="Overdrive at which the fit window starts.")
    stop: Volts = Field(0.9, description="Overdrive at which the fit window ends.")
    seed: Volts | None = Field(
        None, description="The threshold that the window counts from; by default the tangent's."
    )

    @model_validator(mode="after")
    def _is_ordered(self) -> Self:
        if self.stop <= self.start:
            raise ValueError(f"stop ({self.stop:g} V) must be above start ({self.start:g} V)")
        return self


@dataclass(frozen=True, eq=False)
class Window:
    """`id` and `gm` have a row per curve of the stack. `noise` is relative to the current."""

    vg: Array
    id: Array
    gm: Array
    vd: float
    seed: float
    sign: float
    noise: float
    flags: tuple[str, ...]

    def overdrive(self, vth: Array) -> Array:
        """Vg - Vth for each row. Refuses a threshold that has run into the window."""
        if not (vth < self.vg[0]).all():
            raise Refusal("the fit puts the threshold inside its window; raise `start`")
        return self.vg - vth

    def flagged(self, warning: str) -> Self:
        """The same window, whose estimates carry one more flag."""
        return replace(self, flags=(*self.flags, warning))

    def estimate(self, stacked: Array, scale: float = 1.0) -> Estimate:
        """A fitted figure, given for each row, as a value and its sigma."""
        rows = scale * stacked.ravel()
        sigma = float(np.linalg.norm(rows[1:] - rows[0])) * self.noise / _NUDGE
        ends = {"vg_from": self.sign * float(self.vg[0]), "vg_to": self.sign * float(self.vg[-1])}
        return Estimate(float(rows[0]), sigma, flags=self.flags, detail=ends)


def window(sample: Sample, settings: WindowSettings) -> Window:
    """Cut the window from the sample's linear sweep."""
    curve = transfer(sample)
    seed = curve.inner_peak().intercept if settings.seed is None else settings.seed
    check_one_channel(curve)
    low, high = seed + settings.start - _ROUNDING_V, seed + settings.stop + _ROUNDING_V
    moderate_v = MODERATE_KT * BOLTZMANN * min(sample.temperature_k or 300, 300) / CHARGE
    if low < curve.peak.intercept + moderate_v and not curve.peak.rising:
        raise Refusal("the window starts at threshold, short of strong inversion; raise `start`")
    vg, current = _thinned(curve, low, high)
    flags: tuple[str, ...] = ()
    if curve.vg[-1] < high - 2 * _ROUNDING_V:
        if curve.clipped:
            raise Refusal("the current reaches compliance before the fit window ends; lower `stop`")
        flags = (f"window clipped by the sweep's end, at {curve.vg[-1] - seed:.2f} V of overdrive",)
    # The sweep's own end points have no central difference.
    inside = np.flatnonzero((vg[1:-1] >= low) & (vg[1:-1] <= high))
    if len(inside) < _LEAST_POINTS:
        raise Refusal(
            f"only {len(inside)} points lie between {settings.start:g} and {settings.stop:g} V of "
            f"overdrive, {_LEAST_POINTS} needed; sweep further or in finer steps"
        )
    vg, current = vg[inside[0] : inside[-1] + 3], current[inside[0] : inside[-1] + 3]
    stack = current * (1 + _NUDGE * np.eye(len(vg) + 1, len(vg), -1))
    gm = np.gradient(stack, vg, axis=1)[:, 1:-1]
    if current.min() <= 0 or gm.min() <= 0:
        raise Refusal("gm is not positive throughout the window; lower `stop` or integrate longer")
    noise = _relative_noise(vg, current)
    return Window(vg[1:-1], stack[:, 1:-1], gm, curve.vd, seed, sample.sign, noise, flags)


def strong_window(sample: Sample, settings: WindowSettings) -> Window:
    """`window`, for a first-order model, which has no term to take up the turn-on."""
    w, peak = window(sample, settings), transfer(sample).peak
    if w.vg[0] < min(peak.vg, peak.intercept + _STRONG_V):
        raise Refusal("the window starts before the gm peak, short of strong inversion")
    return w


def _thinned(curve: Transfer, low: float, high: float) -> tuple[Array, Array]:
    """Average a very fine sweep in blocks, which keeps noise out of gm and the stack small."""
    size = -(-int(((curve.vg >= low) & (curve.vg <= high)).sum()) // _MOST_POINTS)
    if size <= 1:
        return curve.vg, curve.id
    spare = len(curve.vg) % size
    vg, current = (data[spare:].reshape(-1, size).mean(axis=1) for data in (curve.vg, curve.id))
    return vg, current


def _relative_noise(vg: Array, current: Array) -> float:
    basis = np.vander((vg - vg.mean()) / np.ptp(vg), min(len(vg) - 4, 8)) / current[:, None]
    residual = 1 - basis @ np.linalg.lstsq(basis, np.ones(len(vg)))[0]
    return float(np.sqrt(residual @ residual / (len(vg) - basis.shape[1])))


def regress(y: Array, *terms: Array, where: Mask | None = None) -> list[Array]:
    """Least squares of each row of `y` on a constant and `terms`: a column per coefficient."""
    columns = np.stack(np.broadcast_arrays(np.ones(1), *terms, y), axis=-1)
    if where is not None:
        columns = columns[:, where]
    if not np.isfinite(columns).all():
        raise Refusal("the curve does not follow the strong-inversion model")
    upper = np.asarray(np.linalg.qr(columns, mode="r"))[:, : len(terms) + 1]
    return list(np.linalg.solve(upper[..., :-1], upper[..., -1:]).swapaxes(0, 1))
