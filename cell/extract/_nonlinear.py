"""Nonlinear least squares that gives sigmas, and refuses instead of raising."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cell.extract._curve import Array
from cell.extract._estimate import Refusal


@dataclass(frozen=True, eq=False)
class Solution:
    """`influence` has a row per parameter: what each point's noise contributes to it."""

    values: Array
    influence: Array
    residuals: Array

    @property
    def sigmas(self) -> Array:
        return np.asarray(np.linalg.norm(self.influence, axis=1))

    @property
    def misfit(self) -> float:
        """The root mean square of the residuals."""
        return float(np.sqrt(np.mean(self.residuals**2)))


def solve(
    residuals: Callable[[Array], Array],
    seed: Sequence[float],
    bounds: Sequence[tuple[float, float]],
    *,
    jacobian: Callable[[Array], Array] | None = None,
    even_noise: bool = True,
) -> Solution:
    """Minimise the squared residuals. Without `even_noise`, each stands for its own point's."""
    from scipy.optimize import least_squares

    low, high = np.array(bounds, np.float64).T
    start = np.clip(seed, low, high)
    if not np.isfinite(start).all() or not np.isfinite(first := residuals(start)).all():
        raise Refusal("the curve is too far from the model to start a fit")
    spare = len(first) - len(start)
    if spare < 1:
        raise Refusal(f"only {len(first)} points to fit, {len(start) + 1} needed")
    try:
        found = least_squares(
            residuals,
            start,
            jacobian or "2-point",
            (low, high),
            x_scale="jac",
            ftol=1e-6,
            max_nfev=150,
        )
    except ValueError:
        raise Refusal("the fit leaves the range where the model holds") from None
    if not found.success:
        raise Refusal("the fit does not converge")
    slopes = np.asarray(found.jac, np.float64)
    scale = np.maximum(np.abs(slopes).max(axis=0), 1e-300)
    inverse = np.linalg.pinv(slopes / scale) / scale[:, None]
    if even_noise:
        noise = np.sqrt(found.fun @ found.fun / spare)
    else:
        leverage = (slopes * inverse.T).sum(axis=1)
        noise = found.fun / np.maximum(1 - leverage, 0.05)
    return Solution(found.x, inverse * noise, found.fun)
