"""Which curves and earlier results a method gets when they are spread over several files."""

from dataclasses import replace

import numpy as np
import pytest

from cell.extract import Curve, Estimate, find_method, method
from cell.extract._internal import FileChain
from tests.support.transistors import (
    GATE_A,
    current_a,
    current_f2,
    curve,
    device,
    device_a,
    device_b,
    run,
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
    chosen = [find_method(s) if isinstance(s, str) else s for s in steps]
    return [
        line.parameters[name].estimate
        for line in FileChain(chosen, ()).run(named)
        if name in line.parameters
    ]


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


def chain(name, samples, methods, *settings):
    named = [replace(sample, name=str(index)) for index, sample in enumerate(samples)]
    chosen = [*map(find_method, methods.split())]
    lines = FileChain(chosen, [text.split("=") for text in settings]).run(named)
    return [line.parameters[name].estimate for line in lines if name in line.parameters]


def apart(sample):
    return [replace(sample, curves=(each,)) for each in sample.curves]


@pytest.mark.parametrize(
    ("last", "name"), [("limiting-velocity", "v_lim"), ("ballisticity-lochtefeld", "v_eff")]
)
def test_a_devices_results_are_the_same_however_its_curves_are_filed(last, name):
    drive = np.logaddexp(0, (GATE_A - 0.35) / 0.035) * 0.035
    saturated = curve(GATE_A, 3e-3 * drive**2 / (1 + 4 * drive), vd=1.2)
    linear, stepped = curve(GATE_A, current_a()), curve(GATE_A, current_a(vth=0.6), vb=-1.0)
    given = f"xi-function dibl-vth-sat {last}", "ceff=0.0157", "rsd=110"
    (whole,) = chain(name, [device(linear, saturated)], *given)
    assert whole.value is not None
    for files in (
        apart(device(linear, saturated)),
        apart(device(saturated, linear)),
        [device(linear, stepped), device(saturated)],
    ):
        assert chain(name, files, *given) == [whole]


def long_device(width, length=1e-5, mobility=0.03, **more):
    """Transfer, Cgc and Cgb curves of a channel of one mobility."""
    vg = np.linspace(-1.5, 1.5, 121)
    area, on = 0.0157 * width * length, 1 / (1 + np.exp(-(vg - 0.45) / 0.035))
    charge = area * 0.035 * np.logaddexp(0, (vg - 0.45) / 0.035)
    current = mobility * charge * 0.01 / length**2 / (1 + 0.01 * np.maximum(vg - 0.45, 0))
    body = area * (1 - on) / np.sqrt(1 + 16 * 0.03 * np.logaddexp(0, (vg + 0.9) / 0.03))
    capacitances = Curve("cgc", {"vg": vg, "c": area * on}), Curve("cgb", {"vg": vg, "c": body})
    return device(curve(vg, current), *capacitances, width=width, length=length, **more)


def test_several_widths_of_one_length_each_get_their_own_cv_curve():
    files = apart(long_device(1e-6))[:2] + apart(long_device(1e-5, mobility=0.02))[:2]
    mobilities = [each.value for each in chain("mu_eff", files, "split-cv")]
    assert mobilities == pytest.approx([0.03, 0.02], rel=0.02)


def test_the_flat_band_reaches_the_effective_field_from_the_cgb_file():
    sample, methods = long_device(1e-5), "cv-numeric-1d mu-universal"
    v_fb = run("cv-numeric-1d", sample)["v_fb"].value
    assert v_fb == pytest.approx(-0.9, abs=0.15)
    direct = run("mu-universal", sample, v_fb=v_fb)["e_eff"]
    assert chain("e_eff", apart(sample), methods) == chain("e_eff", [sample], methods) == [direct]


def test_a_fit_pools_each_members_files():
    def fin(top, length):
        girth = top + 120e-9
        return long_device(girth, length, (0.03 * top + 0.02 * 120e-9) / girth)

    fins = fin(1e-6, 1e-5), fin(250e-9, 1e-5), fin(30e-9, 1e-5), fin(30e-9, 2e-6)
    files = [file for sample in fins for file in apart(sample)[:2]]
    (top,) = chain("mu_top_cv", files, "fin-sep-split-cv", "fin_height=60nm")
    assert (top.value, top.flags) == (pytest.approx(0.03, rel=0.02), ())


def test_a_device_in_two_files_counts_once_in_a_fit():
    files = [device_b(length) for length in (40e-9, 50e-9, 70e-9)]
    files.append(replace(device_a(), width_m=files[0].width_m))
    steps = FileChain([*map(find_method, ["cv-parasitic-removal", "leff-cv-constant-dl"])], ())
    fit = steps.run([replace(s, name=str(k)) for k, s in enumerate(files)])[-1]
    assert (fit.files, fit.group_polarity) == (("0", "1", "2"), "n")
