import math

import pytest

from cell.extract import Estimate
from cell.judge._verdict import judge, judge_parameter
from cell.settings import Bins, Limit

LIMITS = {"a": Limit(0.0, 1.0, bin=5), "b": Limit(high=1.0)}
DOUBTFUL = Estimate(None, reason="noisy")
DEAD = Estimate(None, reason="open", dead=True)


def verdict_of(limits, **estimates):
    parameters = {
        name: judge_parameter(
            e if isinstance(e, Estimate) else Estimate(e), "V", "m", 1, limits.get(name)
        )
        for name, e in estimates.items()
    }
    judgement = judge(parameters, limits, Bins())
    return judgement.verdict, judgement.bin


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf, 9.91e37, -9.9e37, 199.999e99])
@pytest.mark.parametrize("limit", [Limit(low=0.0), Limit(high=1.0), Limit(0.0, 1.0), None])
def test_nan_infinity_and_overflow_codes_never_pass(value, limit):
    parameter = judge_parameter(Estimate(value), "A", "m", 1, limit)
    assert (parameter.verdict, parameter.value) == ("invalid", None)


@pytest.mark.parametrize(
    ("estimates", "expected"),
    [
        ({"a": 0.0, "b": 1.0}, ("pass", 1)),
        ({"a": 1.1, "b": 2.0}, ("fail", 5)),
        ({"a": 0.5, "b": 2.0}, ("fail", 2)),
        ({"a": DOUBTFUL, "b": 0.5}, ("invalid", 9)),
        ({"a": DOUBTFUL, "b": 2.0}, ("fail", 2)),
        ({"a": 0.5, "b": 0.5, "unlimited": DOUBTFUL}, ("pass", 1)),
        ({"a": 0.5, "b": 0.5, "unlimited": DEAD}, ("fail", 3)),
    ],
)
def test_a_device_takes_its_worst_parameters_verdict_and_bin(estimates, expected):
    assert verdict_of(LIMITS, **estimates) == expected


def test_with_no_limits_any_missing_value_is_invalid():
    assert verdict_of({}, a=0.5, b=DOUBTFUL) == ("invalid", 9)
