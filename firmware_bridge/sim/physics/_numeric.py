"""Physical constants and scalar mathematics. Plain `math` is many times quicker than numpy here."""

from collections.abc import Callable
from math import exp, log1p

CHARGE_C = 1.602177e-19
VOLTS_PER_KELVIN = 8.617333e-5
EPS_OXIDE = 3.9 * 8.854188e-12
EPS_SILICON = 11.7 * 8.854188e-12
GAP_V = 1.17
ROOM_K = 300.0
_BAND_TAIL_K = 35.0


def thermal_v(temperature_k: float) -> float:
    """kT/q, which band tails stop from falling further in deep cold."""
    return VOLTS_PER_KELVIN * float((temperature_k**4 + _BAND_TAIL_K**4) ** 0.25)


def softplus(x: float) -> float:
    return x if x > 36 else log1p(exp(x))


def logistic(x: float) -> float:
    return 1 / (1 + exp(-x)) if x > -700 else 0.0


def find_root(
    rising: Callable[[float], float], low: float, high: float, tolerance: float = 1e-9
) -> float:
    """Where `rising` is within `tolerance` of zero, or else the end of the range nearest to that.

    The last call of `rising` is always at the value returned.
    """
    above = rising(high)
    if above <= 0:
        return high
    below = rising(low)
    if below >= 0:
        return low
    side = 0
    for step in range(200):
        # Regula falsi in its Illinois form; bisection gets it off the flat of a saturated curve.
        x = (low + high) / 2 if step % 4 == 3 else low + (high - low) * below / (below - above)
        value = rising(x)
        if abs(value) <= tolerance or not low < x < high:
            break
        if value > 0:
            high, above, below, side = x, value, below / 2 if side > 0 else below, 1
        else:
            low, below, above, side = x, value, above / 2 if side < 0 else above, -1
    return x
