import math

import pytest

from cell.extract import Estimate
from cell.judge._verdict import Judgement, cause_of, judge, judge_parameter
from cell.model import Parameter
from cell.settings import Bins, Limit
from tests.support.stored import result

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


def judged(limits, **estimates):
    parameters = {
        name: judge_parameter(e, "V", "m", 1, limits.get(name)) for name, e in estimates.items()
    }
    return parameters, judge(parameters, limits, Bins())


def test_limits_bin_as_written_and_neither_by_name_nor_as_extracted():
    limits = {name: Limit(high=1.0, bin=n) for name, n in (("m", 5), ("z", 6), ("a", 7))}
    assert verdict_of(limits, a=2.0, m=2.0, z=2.0) == ("fail", 5)
    assert verdict_of(limits, a=2.0, m=0.5, z=2.0) == ("fail", 6)
    assert judged(limits, a=DOUBTFUL, m=DOUBTFUL, z=DOUBTFUL)[1].reason == "m: noisy"


def test_a_limit_may_name_bin_zero():
    assert verdict_of({"a": Limit(high=1.0, bin=0)}, a=2.0) == ("fail", 0)


@pytest.mark.parametrize(
    ("value", "verdict", "reason", "code"),
    [
        (math.nextafter(0.0, -1), "fail", "below 0 V", "below-limit"),
        (0.0, "pass", None, None),
        (1.0, "pass", None, None),
        (math.nextafter(1.0, 2), "fail", "above 1 V", "above-limit"),
        (8.9e37, "fail", "above 1 V", "above-limit"),
    ],
)
def test_limits_include_their_ends(value, verdict, reason, code):
    found = judge_parameter(Estimate(value, 0.1, flags=("f",)), "V", "m", 3, Limit(0.0, 1.0))
    assert found == Parameter(value, "V", "m", 0.1, 0.0, 1.0, verdict, reason, 3, ("f",), code)


def test_an_overflow_loses_its_value_and_sigma():
    found = judge_parameter(Estimate(9e37, 0.1), "V", "m", 3, None)
    reason = "9e+37 is no measurement"
    assert found == Parameter(
        None, "V", "m", None, None, None, "invalid", reason, 3, (), "bad-reading"
    )


@pytest.mark.parametrize(("dead", "verdict"), [(True, "fail"), (False, "invalid")])
def test_a_refusal_keeps_its_reason_and_code(dead, verdict):
    estimate = Estimate(None, reason="why", dead=dead, code="open")
    found = judge_parameter(estimate, "V", "m", 3, LIMITS["a"])
    assert (found.verdict, found.estimate()) == (verdict, estimate)


@pytest.mark.parametrize(
    ("a", "b", "expected", "cause"),
    [
        (0.5, Estimate(0.5), Judgement("pass", 1, None, False), "no reason given"),
        (-1.0, Estimate(2.0), Judgement("fail", 5, "a below 0 V", False), "a too low"),
        (2.0, DOUBTFUL, Judgement("fail", 5, "a above 1 V", False), "a too high"),
        (0.5, Estimate(2.0), Judgement("fail", 2, "b above 1 V", False), "b too high"),
        (0.5, DOUBTFUL, Judgement("invalid", 9, "b: noisy", False), "b has no value"),
        (
            2.0,
            Estimate(None, reason="open: at 0: 3 fA", dead=True),
            Judgement("fail", 3, "open: at 0: 3 fA", True),
            "open",
        ),
    ],
)
def test_a_judgement_names_its_cause(a, b, expected, cause):
    parameters, judgement = judged(LIMITS, a=Estimate(a), b=b)
    assert judgement == expected
    assert cause_of(result((0, 0), 0.4, parameters=parameters, reason=judgement.reason)) == cause


@pytest.mark.parametrize(
    ("value", "verdict", "reason"), [(None, "fail", "a why"), (0.5, "invalid", "a: why")]
)
def test_a_value_that_is_missing_or_doubted_is_neither_too_low_nor_too_high(value, verdict, reason):
    found = {"a": Parameter(value, "V", "m", None, 0.0, 1.0, verdict, "why", 3, ())}
    assert cause_of(result((0, 0), 0.4, parameters=found, reason=reason)) == "a has no value"


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("open", "open"),
        ("short", "short"),
        ("never-off", "never turns off"),
        ("gate-short", "the gate is in compliance"),
    ],
)
def test_dead_devices_share_a_cause_by_their_code_however_it_is_worded(code, cause):
    dead = Estimate(None, reason="needs beta: at 3 uA", dead=True, code=code)
    parameters, judgement = judged(LIMITS, a=Estimate(2.0), b=dead)
    assert cause_of(result((0, 0), 0.4, parameters=parameters, reason=judgement.reason)) == cause


def test_a_lower_limit_alone_leaves_the_top_open():
    assert verdict_of({"a": Limit(low=0.0)}, a=1e30) == ("pass", 1)
