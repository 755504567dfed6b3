"""Limits and bins: the rules that decide pass, fail or invalid."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from cell._units import format_quantity
from cell.extract import Estimate
from cell.model import Parameter, Result, Verdict
from cell.settings import Bins, Limit

_DEAD = {
    "open": "open",
    "short": "short",
    "never-off": "never turns off",
    "gate-short": "the gate is in compliance",
}


def judge_parameter(
    estimate: Estimate, unit: str, method: str, points: int, limit: Limit | None
) -> Parameter:
    found = Parameter.of(estimate, unit, method, points)
    if limit is None:
        return found
    found = replace(found, low=limit.low, high=limit.high)
    if found.value is not None and limit.low is not None and found.value < limit.low:
        reason = f"below {format_quantity(limit.low, unit)}"
        return replace(found, verdict="fail", code="below-limit", reason=reason)
    if found.value is not None and limit.high is not None and found.value > limit.high:
        reason = f"above {format_quantity(limit.high, unit)}"
        return replace(found, verdict="fail", code="above-limit", reason=reason)
    return found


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
            return Judgement("fail", number, _blaming(name, parameters[name]))
    for name in limits or parameters:
        if parameters[name].verdict == "invalid":
            return Judgement("invalid", bins.invalid, _blaming(name, parameters[name]))
    return Judgement("pass", bins.passed)


def _blaming(name: str, parameter: Parameter) -> str:
    return f"{name}{':' * (parameter.verdict == 'invalid')} {parameter.reason}"


def cause_of(result: Result) -> str:
    """A heading for why a result did not pass, without the figures that differ among devices.

    A reason with no code, as from the first release or a plug-in, is its own heading.
    """
    code = next((p.code for p in result.parameters.values() if p.dead), None)
    if code in _DEAD:
        return _DEAD[code]
    for name, p in result.parameters.items():
        if result.reason == _blaming(name, p):
            if p.value is None or p.verdict == "invalid":
                return f"{name} has no value"
            return f"{name} too {'low' if p.low is not None and p.value < p.low else 'high'}"
    return (result.reason or "no reason given").partition(":")[0]
