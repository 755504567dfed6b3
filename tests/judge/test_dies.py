"""The rules of a die's verdict, one by one."""

import pytest

from cell.judge import wafers_of
from cell.judge._dies import (
    DieVerdict,
    condition_text,
    counts_for_die,
    die_text,
    is_finished,
    judge_die,
    planned_slots,
    slotted,
)
from cell.plan import Plan
from cell.settings import parse_recipe
from cell.store import Selection, reading
from harness.stations import quick_recipe
from tests.support.stored import parameter, result, store

DIE = (0, 0)
GOOD, BAD, DOUBTFUL = result(DIE, 0.4, bin=4), result(DIE, 0.9, bin=5), result(DIE, None, bin=6)
UNLIMITED = result(DIE, parameter(None, None, None), scope="group")


@pytest.mark.parametrize("finished", [True, False])
@pytest.mark.parametrize(
    ("results", "cause"),
    [
        ([GOOD, DOUBTFUL, BAD, result(DIE, 0.1, bin=7)], BAD),
        ([GOOD, DOUBTFUL, result(DIE, None, bin=7)], DOUBTFUL),
        ([UNLIMITED, GOOD, result(DIE, 0.9, scope="group")], result(DIE, 0.9, scope="group")),
    ],
)
def test_the_first_failure_bins_a_die_or_else_the_first_invalid_result(results, cause, finished):
    expected = DieVerdict(cause.verdict, cause.bin, cause, finished)
    assert judge_die(results, 11, finished=finished) == expected


def test_only_a_finished_die_with_results_that_count_passes():
    assert judge_die([UNLIMITED, GOOD], 11, finished=True) == DieVerdict("pass", 4, None, True)
    unfinished = DieVerdict("invalid", 11, None, False)
    assert judge_die([GOOD], 11, finished=False) == unfinished
    assert judge_die([UNLIMITED], 11, finished=True) == unfinished


@pytest.mark.parametrize(
    ("scope", "low", "high", "counts"),
    [
        ("device", None, None, True),
        ("group", None, None, False),
        ("group", 0.0, None, True),
        ("group", None, 0.0, True),
    ],
)
def test_a_group_counts_for_its_die_where_any_parameter_has_a_limit(scope, low, high, counts):
    found = {"free": parameter(0.0, None, None), "other": parameter(0.0, low, high)}
    assert counts_for_die(result(DIE, 0.4, scope=scope, parameters=found)) is counts


def test_a_die_is_finished_only_on_final_attempts_in_every_slot():
    expected = {("n", None, 0.0, 1), ("p", None, 0.0, 1)}
    p, more = result(DIE, 0.4, device="p"), result(DIE, 0.4, device="more")
    assert is_finished(slotted([GOOD, p]), expected)
    assert is_finished(slotted([GOOD, p, more]), expected)
    assert not is_finished(slotted([GOOD, more]), expected)
    assert not is_finished(slotted([GOOD, result(DIE, 0.4, device="p", final=False)]), expected)


def test_visits_to_a_setpoint_are_counted_on_each_die():
    places = [(DIE, 77.0, 0.0), (DIE, 77.0, 4.0), ((1, 0), 77.0, 0.0), (DIE, 77.0, 0.0)]
    results = [result(die, 0.4, target_k=kelvin, target_t=tesla) for die, kelvin, tesla in places]
    assert list(slotted(results)) == [
        (("n", 77.0, tesla, visit), each)
        for each, tesla, visit in zip(results, (0, 4, 0, 0), (1, 1, 1, 2), strict=True)
    ]


@pytest.mark.parametrize("dies", [1, 2])
def test_a_finished_die_has_every_device_and_its_own_limited_fits(dies):
    groups = """
[conditions]
temperatures = ["77 K"]
fields = ["0 T", "4 T"]
[groups]
mr = { method = "mu-magnetoresistance", tests = "linear", devices = "n_long", limits.mu_mr.low = 0 }
free = { method = "statistics", devices = "n_long", of = "vth_cc" }
die = { method = "statistics", devices = "n_long", of = "ig", limits.ig_sd.low = 0 }
all = { method = "statistics", devices = "n_long", of = "ig", per = "wafer", limits.ig_sd.low = 0 }
"""
    plan = Plan(parse_recipe(quick_recipe(dies, extra=groups), "recipe"))
    visits = [(77.0, 0.0, 1), (77.0, 4.0, 1), (77.0, 0.0, 2)]
    each = {(name, *visit) for name in ("n_long", "n_short", "die") for visit in visits}
    assert planned_slots(plan) == each | {("mr/n_long", 77.0, None, 1)}


@pytest.mark.parametrize(
    ("condition", "text"),
    [
        ((None, 0.0), ""),
        ((77.0, None), "77 K"),
        ((4.2, -0.5, 1), "4.2 K -0.5 T"),
        ((None, 4.0), "4 T"),
        ((77.0, 0.0, 2), "77 K #2"),
    ],
)
def test_a_condition_in_words(condition, text):
    assert condition_text(*condition) == text


def test_a_die_in_words():
    assert (die_text((-1, 2)), die_text(DIE), die_text(None)) == ("-1,2", "0,0", "all")


def verdicts(path):
    with reading(path) as reader:
        (wafer,) = wafers_of(reader, reader.runs(Selection()))
        return [verdict for verdict, _ in wafer.verdicts().values()]


def both(x, **fields):
    return [result((x, 0), 0.4, device=device, **fields) for device in "np"]


def test_a_stored_attempt_that_is_not_final_finishes_nothing_and_replaces_nothing(tmp_path):
    cut_short = [result((1, 0), 0.4), result((1, 0), 0.4, device="p", final=False)]
    path = store(
        tmp_path / "a.db", [*both(0), *cut_short, result(DIE, None, run="r2", final=False)]
    )
    assert verdicts(path) == ["pass", "invalid"]


def test_a_baseline_does_not_finish_a_die_for_the_dosed_run(tmp_path):
    path = store(tmp_path / "a.db", both(0) + both(1))
    store(path, [*both(0, run="r2"), result((1, 0), 0.4, run="r2")], attributes={"dose": 1.0})
    assert verdicts(path) == ["pass", "invalid"]
