"""The spread of a parameter over a die or a wafer, and confidence intervals."""

import math
from collections.abc import Sequence

import numpy as np

from cell.extract import Estimate, Method
from cell.extract._internal import LeftOut, within_three_sigma
from cell.settings import INTERVAL

_CONFIDENCE = 0.95


def statistics(name: str, values: Sequence[float], unusable: int) -> dict[str, Estimate]:
    """Mean, interval, standard deviation and count, once no value lies beyond three sigma."""
    kept = within_three_sigma(np.array(values, np.float64))
    count, total = len(kept), len(values) + unusable
    remarks = {"beyond 3 sigma": len(values) - count, "without a trusted value": unusable}
    flags = tuple(f"{n} of {total} left out, {why}" for why, n in remarks.items() if n)
    if count < 2:
        mean = spread = interval = Estimate(
            None, reason=f"only {count} of {total} results have a trusted value, 2 needed"
        )
    else:
        sd = float(kept.std(ddof=1))
        mean = Estimate(float(kept.mean()), sd / math.sqrt(count), flags=flags)
        spread = Estimate(sd, sd / math.sqrt(2 * (count - 1)), flags=flags)
        interval = _interval(mean, count - 1)
    return {
        f"{name}_mean": mean,
        f"{name}_mean{INTERVAL}": interval,
        f"{name}_sd": spread,
        f"{name}_count": Estimate(float(count), flags=flags),
    }


def fit_interval(estimate: Estimate, method: Method, samples: int) -> Estimate:
    """The half-width of a fitted value's interval, from the measurements that the fit kept."""
    left_out = (flag.number for flag in estimate.flags if isinstance(flag, LeftOut))
    # Several parameters across fields or temperatures come from a line each.
    coefficients = max(len(method.parameters), 2) if method.across == "devices" else 2
    return _interval(estimate, max(samples - max(left_out, default=0) - coefficients, 1))


def _interval(estimate: Estimate, freedom: int) -> Estimate:
    from scipy.special import stdtrit

    if estimate.value is None or estimate.sigma is None:
        return Estimate(None, reason=estimate.reason or "the value has no sigma")
    return Estimate(float(stdtrit(freedom, (1 + _CONFIDENCE) / 2)) * estimate.sigma)
