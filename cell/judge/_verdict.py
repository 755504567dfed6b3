"""Limits and bins: the rules that decide pass, fail or invalid."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from cell._units import format_quantity
from cell.extract import Estimate
from cell.model import Parameter, Verdict
from cell.settings import Bins, Limit

_OVERFLOW = 9e37
_NO_LIMIT = Limit()


def judge_parameter(
    estimate: Estimate, unit: str, method: str, points: int, limit: Limit | None
) -> Parameter:
    limit = limit or _NO_LIMIT
    value, sigma, reason = estimate.value, estimate.sigma, estimate.reason
    verdict: Verdict = "pass"
    if value is None:
        verdict = "fail" if estimate.dead else "invalid"
    elif not (math.isfinite(value) and abs(value) < _OVERFLOW):
        verdict, value, sigma, reason = "invalid", None, None, f"{value} is no measurement"
    elif limit.low is not None and value < limit.low:
        verdict, reason = "fail", f"below {format_quantity(limit.low, unit)}"
    elif limit.high is not None and value > limit.high:
        verdict, reason = "fail", f"above {format_quantity(limit.high, unit)}"
    return Parameter(
        value, unit, method, sigma, limit.low, limit.high, verdict, reason, points, estimate.flags
    )


@dataclass(frozen=True)
class Judgement:
    verdict: Verdict
    bin: int
    reason: str | None = None
    dead: bool = False


def judge(
    parameters: Mapping[str, Parameter], limits: Mapping[str, Limit], bins: Bins
) -> Judgement:
    """Dead outranks out of limits, which outranks invalid. Limits bin in their written order.

    A parameter with no limit may lack a value without spoiling the verdict, unless there are
    no limits at all: then nothing else vouches for the device.
    """
    for parameter in parameters.values():
        if parameter.dead:
            return Judgement("fail", bins.dead, parameter.reason, dead=True)
    for name, limit in limits.items():
        if parameters[name].verdict == "fail":
            number = bins.fail if limit.bin is None else limit.bin
            return Judgement("fail", number, f"{name} {parameters[name].reason}")
    for name in limits or parameters:
        if parameters[name].verdict == "invalid":
            return Judgement("invalid", bins.invalid, f"{name}: {parameters[name].reason}")
    return Judgement("pass", bins.passed)
