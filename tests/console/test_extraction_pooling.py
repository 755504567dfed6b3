"""Which curves and earlier results a method gets when they are spread over several files."""

from dataclasses import replace

import pytest

from cell.console._extraction import extract
from cell.console._steps import Step, plan
from cell.extract import Estimate, Settings, method
from tests.support.transistors import (
    GATE_A,
    current_a,
    current_f2,
    curve,
    device,
    device_a,
    device_b,
)


@method("both", parameters={"c_top": "F"}, curves=("cgc", "transfer"))
def both(sample, settings):
    sample.upright("transfer")
    return {"c_top": Estimate(sample.upright("cgc")[0]["c"][-1])}


@method("drift", parameters={"drift": "V"}, curves=("transfer",), reference="run")
def drift(sample, settings):
    return {"drift": Estimate(sample.value("vth_cc") - sample.reference.value("vth_cc"))}


@method("echo", parameters={"echo": "V"}, curves=("transfer", "transfer"))
def echo(sample, settings):
    return {"echo": Estimate(sample.value("vth_cc") - sample.value("vth_sat"))}


def found(name, samples, *steps):
    named = [replace(sample, name=str(index)) for index, sample in enumerate(samples)]
    steps = [plan([s], [])[0] if isinstance(s, str) else Step(s, Settings()) for s in steps]
    return [line.findings[name].estimate for line in extract(named, steps) if name in line.findings]


def test_a_wide_cv_structure_of_the_same_length_is_scaled_to_the_transistor():
    unused, scaled = found("c_top", [device_b(40e-9), device_b(1e-6), device_a()], both)
    assert unused.reason == "needs a transfer curve"
    assert scaled.value == pytest.approx(1e-6 * (0.0157 * 30e-9 + 5e-10), rel=1e-6, abs=0)


def test_two_dies_that_offer_the_same_curve_are_not_mixed():
    (refused,) = found("c_top", [device_b(40e-9), device_b(40e-9), device_a()], both)
    assert "several files" in refused.reason
    saturated = device(curve(GATE_A, current_f2(GATE_A, 1.2, 6e-3, 0.4), vd=1.2))
    *_, refused = found("dibl", [device_a(), device_a(), saturated], "dibl-vth-sat")
    assert "several files" in refused.reason


def test_the_first_file_is_the_earlier_run():
    runs = [device_a(vth=vth) for vth in (0.45, 0.40, 0.30)]
    drifts = found("drift", runs, "vth-constant-current", drift)
    assert [each.value for each in drifts] == pytest.approx([0, -0.05, -0.15], abs=1e-5)


def test_a_curve_that_was_refused_does_not_borrow_its_neighbours_value():
    later = device(curve(GATE_A, current_a(vth=0.4)), curve(GATE_A, current_a() + 1e-5))
    *_, good, dead = found("drift", [device_a(), later], "vth-constant-current", drift)
    assert (good.value, dead.value, dead.dead) == (pytest.approx(-0.05, abs=1e-5), None, True)


def test_a_files_results_come_from_the_biases_that_define_them():
    thresholds = {(0.01, -1): 0.7, (1.2, -1): 0.6, (1.2, 0): 0.35, (0.6, 0): 0.4, (0.01, 0): 0.45}
    curves = (curve(GATE_A, current_a(vth=vth), *bias) for bias, vth in thresholds.items())
    (shift,) = found("echo", [device(*curves)], "vth-constant-current", "dibl-vth-sat", echo)
    assert shift.value == pytest.approx(0.45 - 0.35, abs=1e-5)
