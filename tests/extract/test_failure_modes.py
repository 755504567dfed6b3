"""Conditions under which a method's authors say that it fails give a reason and no number."""

from dataclasses import replace

import numpy as np
import pytest

from cell.extract import Curve, Sample
from tests.extract.test_capacitance import capacitor, with_cgc
from tests.extract.test_irradiation import MIDGAP, PROCESS, dosed
from tests.extract.test_junction_devices import ROWS, VBE, gummel, junction, outputs
from tests.extract.test_mobility import COX, FIN_WIDTHS, VG, fin, four_fins, in_fields
from tests.extract.test_threshold import body_family
from tests.extract.test_transport import unified
from tests.support.gain_devices import (
    bakhtiar,
    chained,
    fleury,
    knowing,
    refusal,
    run,
    santos,
    softplus,
    values,
)
from tests.support.transistors import GATE_A, UT, current_a, current_f2, curve, device, device_b

both = pytest.mark.parametrize("polarity", "np")


def with_current(sample, current):
    first, *rest = sample.curves
    changed = replace(first, columns={"vg": first.x, "id": current})
    return replace(sample, curves=(changed, *rest))


@pytest.mark.parametrize("name", ["vth-second-derivative", "vth-second-derivative-log"])
def test_a_second_derivative_needs_a_sweep_across_its_peak(name):
    assert "edge" in refusal(name, device(curve(GATE_A[47:], current_a()[47:])))


@pytest.mark.parametrize("name", ["vth-weak-inversion", "strong-weak-fit"])
@pytest.mark.parametrize(
    ("body_factor", "reason"), [(1.0, "at or under the thermal limit"), (5, "four times")]
)
def test_weak_inversion_refuses_a_thin_film_and_many_traps(name, body_factor, reason):
    vg = np.arange(-100, 201) / 100
    over = softplus(vg - 0.6, body_factor * UT)
    assert reason in refusal(name, device(curve(vg, 6e-5 * over / (1 + 0.3 * over))))


def test_weak_inversion_refuses_a_current_that_is_not_one_exponential():
    stepped = current_a() * np.exp(0.2 * np.sin(GATE_A / 0.012) * (GATE_A < 0.377))
    assert "one exponential" in refusal("vth-weak-inversion", device(curve(GATE_A, stepped)))


def test_strong_dibl_rules_out_the_strong_weak_fit():
    assert "DIBL" in refusal("strong-weak-fit", knowing(fleury(), dibl=0.3))
    assert values("strong-weak-fit", knowing(fleury(), dibl=0.1))["vth_sw"] == pytest.approx(
        0.45, abs=1e-3
    )


@both
def test_sqrt_id_refuses_velocity_saturation_and_a_short_channel(polarity):
    over = softplus(GATE_A - 0.45, 2.6 * UT)
    limited = device(curve(GATE_A, 1e-3 * over**2 / (0.2 + over), 1.2), polarity=polarity)
    assert "velocity saturation" in refusal("vth-sqrt-id-sat", limited)
    square = curve(GATE_A, current_f2(GATE_A, 1.2, 1e-3, vth=0.45), 1.2)
    short = device(square, polarity=polarity, length=130e-9)
    assert "DIBL" in refusal("vth-sqrt-id-sat", short)
    found = values("vth-sqrt-id-sat", short, min_length="100 nm")["vth_sqrt"]
    assert abs(found) == pytest.approx(0.45, abs=0.01)


def test_the_charge_threshold_refuses_a_leaky_gate():
    assert "leakage" in refusal("vth-cv-charge", device_b(1e-5, d=1.063))


def test_a_threshold_that_ignores_the_body_gives_no_body_factor():
    assert "does not rise" in refusal("body-effect", body_family({0: 0.5, -1: 0.49, -2: 0.5}))


@pytest.mark.parametrize("name", ["y-function", "theta-sqrt-gm", "mu0-mr-y-function"])
def test_a_first_order_fit_refuses_a_window_near_threshold(name):
    data = in_fields((0, 4, 8), t=300.0) if name == "mu0-mr-y-function" else santos()
    assert "strong inversion" in refusal(name, data, seed=0.35, start=0.05, stop=0.2)


def test_the_iterations_stop_where_their_equations_lose_meaning():
    name = "y-function-iterative"
    assert "reaches 1" in refusal(name, fleury(theta1=0.1, theta2=1, rsd=0), start=0.2, split=0.9)
    assert "inside its window" in refusal(name, fleury(theta2=1.15), start=0.1, split=0.9)
    assert "not converge" in refusal("xi-function", fleury(), seed=0.1, start=0.68, stop=1.23)


@pytest.mark.parametrize("name", ["rsd-rtot-length", "rsd-two-step-regression"])
def test_a_negative_series_resistance_is_refused(name):
    lengths = (0.8e-6, 1e-6, 2e-6, 4e-6)
    samples = [knowing(bakhtiar(x, rsd=-20), vth_xi=0.8, leff=x - 104e-9) for x in lengths]
    assert "negative" in refusal(name, samples)
    assert "3 different lengths" in refusal(name, samples[:2] * 2)


def test_deembedding_refuses_more_resistance_than_a_saturated_gm_allows():
    over = softplus(GATE_A - 1.3, UT)
    steep = device(curve(GATE_A, 1e-2 * over, 1.2))
    assert "saturated gm" in refusal("rsd-deembed", steep, rsd=300)


@pytest.mark.parametrize("name", ["delta-w-k", "delta-w-gm"])
def test_a_width_offset_that_leaves_no_channel_is_refused(name):
    def at(width, dw=253e-9):
        return knowing(bakhtiar(25e-6, width, rsd=0, dw=dw), beta=4 * (width - dw))

    series = [at(width) for width in (0.4e-6, 0.6e-6, 1.5e-6, 5e-6)]
    assert "no channel" in refusal(name, [*series * 4, at(0.2e-6, dw=0)])
    assert "3 different widths" in refusal(name, series[:2] * 2)


def test_traps_that_stretch_part_of_the_depletion_give_no_doping():
    (cgb,) = capacitor().curves
    stretched = cgb.x + 0.5 * (1 + np.tanh((cgb.x - 0.4) / 0.2))
    sample = replace(capacitor(), curves=(Curve("cgb", {"vg": stretched, "c": cgb["c"]}),))
    assert "traps" in refusal("cv-doping-slope", sample)


@pytest.mark.parametrize("kind", ["cgb", "ctot"])
def test_traps_that_stretch_the_whole_curve_show_in_a_late_inversion(kind):
    (whole,) = capacitor("ctot").curves
    # At high frequency the capacitance stays at its minimum.
    c = np.minimum.accumulate(whole["c"]) if kind == "cgb" else whole["c"]

    def stretched(by):
        return replace(capacitor(), curves=(Curve(kind, {"vg": by * whole.x, "c": c}),))

    assert values("cv-doping-slope", stretched(1))["doping"] == pytest.approx(2.15e23, rel=0.03)
    assert "traps stretch" in refusal("cv-doping-slope", stretched(1.5))


@pytest.mark.parametrize(("share", "vth"), [(0.3, 0.05), (0.05, -0.15), (0.3, 0.7)])
def test_a_second_channel_early_weak_or_late_gives_no_single_channels_values(share, vth):
    current = santos().curves[0]["id"] + share * santos(vth=vth).curves[0]["id"]
    sample = with_cgc(with_current(santos(), current), 9.99e-6 * 9.91e-6 * COX)
    for name in ("y-function", "xi-function", "theta-sqrt-gm", "split-cv"):
        assert "second channel" in refusal(name, sample)
    assert "second channel" in run("mu-gm-max", sample, ceff=COX)["mu_gm"].flags[0]


@both
def test_the_gm_peak_keeps_its_mobility_over_a_back_channel_that_stays_on(polarity):
    def under(vb):
        current = santos().curves[0]["id"] + 0.03 * COX * 9.99 / 9.91 * 0.05 * 0.3
        held = Curve("transfer", {"vg": VG, "id": current}, {"vd": 0.05, "vb": vb})
        return device(held, polarity=polarity, width=9.99e-6, length=9.91e-6)

    found = run("mu-gm-max", under(20), ceff=COX)["mu_gm"]
    assert found.value == pytest.approx(277.0e-4, abs=0.1e-4)
    assert "second channel" in found.flags[0]
    assert run("mu-gm-max", under(0), ceff=COX)["mu_gm"].dead


@pytest.mark.parametrize("name", ["xi-function", "y-phi", "y-function-iterative", "mclarty"])
def test_a_second_order_fit_refuses_a_window_that_starts_at_threshold(name):
    assert "strong inversion" in refusal(name, santos(), seed=0.35, start=0.05, stop=0.2)


def test_a_curved_y_gives_no_first_order_theta_or_mobility():
    assert "curved" in refusal("theta-sqrt-gm", santos(theta=(0.3, 0.2)))
    assert "curved" in refusal("mu0-mr-y-function", in_fields(theta=(0.3, 0.2)))


def test_backscattering_needs_strong_inversion():
    assert "strong inversion" in refusal("backscattering-linear", unified(), overdrive=0.02)


def test_lengths_whose_mobility_falls_give_no_offset():
    def at(length):
        leff = length - 1e-8
        sample = fleury(beta=0.0157e-6 / (leff / 0.03 + 1e-6), length_m=length)
        return chained(sample, "xi-function")

    samples = [at(length) for length in (40e-9, 60e-9, 100e-9, 240e-9)]
    for name in ("delta-l-inverse-k", "delta-l-inverse-gm"):
        assert "mobility falls" in refusal(name, samples)
    found = values("rsd-two-step-regression", samples)
    assert found["rsd_two_step"] == pytest.approx(110, rel=1e-3)
    assert "mobility falls" in found["dl_two_step"]


def test_below_threshold_a_warming_stage_does_not_pass_for_magnetoresistance():
    def series(kelvin):
        warming = ((b, kelvin * (b / 11) ** 2) for b in (*range(12), 0))
        return [santos(length=4.1e-7, b=b, t=100 + k, vth=0.35 + 8e-4 * k) for b, k in warming]

    for name in ("mu-magnetoresistance", "ninv-from-mr"):
        assert "imitates" in refusal(name, series(1.5), gate=0.3)
    for kelvin, gate in ((0.02, 0.3), (1.5, 0.9)):
        assert run("mu-magnetoresistance", series(kelvin), gate=gate)["mu_mr"].value


def test_a_back_channel_gives_no_field_effect_mobility():
    current = 0.3 * santos(vth=0.1).curves[0]["id"] + santos(vth=0.55).curves[0]["id"]
    sample = with_current(santos(), current)
    assert "second channel" in refusal("mu-fe-eff", sample, ceff=COX, mu0=0.03, gate=1.0)


def test_a_back_channel_gives_no_fin_mobilities():
    def leaky(sample):
        front = sample.curves[0]["id"]
        return with_current(sample, np.interp(VG - 0.2, VG, front) * (1 - 0.1 * VG) + back(front))

    def back(front):
        return 0.3 * front.max() * softplus(VG - 0.05, UT)

    fins = [leaky(fin(width)) for width in FIN_WIDTHS]
    assert "second channel" in refusal("fin-sep-dauge", fins, ceff=COX)
    assert "second channel" in refusal("fin-sep-split-cv", [*map(leaky, four_fins())])


@pytest.mark.parametrize("name", ["fin-sep-dauge", "fin-sep-vikram"])
def test_a_width_series_needs_long_fins_and_a_narrow_one(name):
    def series(widths=FIN_WIDTHS, length=9.91e-6, side=0.0325):
        means = (0.065 * widths + side * 120e-9) / (widths + 120e-9)
        return [
            knowing(fin(width, length, (0.065, side)), ceff=COX, mu_eff=mean)
            for width, mean in zip(widths, means, strict=True)
        ]

    assert "0.5 um" in refusal(name, series(length=110e-9))
    assert "no wider than" in refusal(name, series(FIN_WIDTHS[3:]))
    assert "negative" in [*values(name, series(side=-0.005)).values()][1]


def test_pairs_of_fins_need_a_narrow_pair_and_a_long_one():
    def pairs(narrow, long):
        sizes = ((narrow, 110e-9), (narrow, long), (4.87e-6, long), (9.87e-6, long))
        return [fin(*size) for size in sizes]

    assert "no wider than" in refusal("fin-sep-split-cv", pairs(370e-9, 9.91e-6))
    assert "0.5 um" in refusal("fin-sep-split-cv", pairs(50e-9, 410e-9))


@pytest.mark.parametrize("name", ["mu-magnetoresistance", "ninv-from-mr", "mu0-mr-y-function"])
def test_magnetoresistance_refuses_narrow_fins_and_a_resistance_that_falls_or_bends(name):
    def fins(count, height):
        return in_fields((0, 4, 8), attributes={"fins": count, "fin_height": height})

    assert "sidewalls" in refusal(name, fins(50, 60e-9))
    assert "W/L" in refusal(name, fins(8, 60e-9))
    assert None not in [each.value for each in run(name, fins(1, 60e-9)).values()]
    assert "R falls" in refusal(name, in_fields((0, 4, 8), share=-0.5, theta=(0.01, 0)))
    bent = [sample for b in range(12) for sample in in_fields([b], share=1 / (1 + b / 5))]
    assert "curved" in refusal(name, bent)


def test_ballisticity_needs_a_saturated_channel():
    low, high = unified().curves
    sample = replace(unified(), curves=(low, replace(high, bias={"vd": 0.4})))
    assert "does not saturate" in refusal("ballisticity-lochtefeld", sample, gate=1.1)


def test_velocities_that_extrapolate_below_zero_give_no_saturation_velocity():
    samples = [knowing(leff=x, v_lim=4e-3 / x - 1e4) for x in (22e-9, 45e-9, 120e-9)]
    assert "no positive velocity" in refusal("velocity-overshoot-fit", samples)


@pytest.mark.parametrize("name", ["diode-sem", "diode-vdem"])
def test_an_ideality_beyond_simple_recombination_is_flagged(name):
    for model, flagged in (((2.02e-21, 1.33e-8, 12.83, 2.41), True), (ROWS["25/4"], False)):
        ideality, *_ = run(name, device(junction(*model))).values()
        assert any("above 2" in flag for flag in ideality.flags) == flagged


def test_a_channel_does_not_pass_for_gain_on_a_gummel_plot():
    (plot,) = gummel().curves
    shunted = replace(plot, columns={**plot.columns, "ic": plot["ic"] + 1e-2 * VBE})
    assert "collector" in refusal("bjt-gain", device(shunted))
    slightly = replace(plot, columns={**plot.columns, "ic": plot["ic"] + 1e-5 * VBE})
    assert "channel" in refusal("bjt-gain", device(slightly))


def test_a_channel_does_not_pass_for_gain_on_output_curves():
    assert "channel" in refusal("bjt-gain", outputs(channel=3e-4))


def test_a_channel_that_is_open_at_every_gate_voltage_gives_no_gated_diode():
    pair = (junction(1e-17, 1e-12, 10, 1.7, ohms, vg=vg) for vg, ohms in ((1, 1e6), (2, 2e5)))
    assert "channel" in refusal("gated-diode", device(*pair))


def test_a_recombination_that_mimics_diffusion_gives_neither_current():
    found = values("diode-vdem", device(junction(2.12e-21, 1.64e-16, 125.61, 1.09, noise=0.005)))
    assert all("too near 1" in found[key] for key in ("i_diffusion", "i_recombination"))
    assert found["rs"] == pytest.approx(125.61, rel=0.01)


def test_drifts_need_the_baselines_temperature_and_polarity():
    def after(polarity, kelvin):
        before = knowing(Sample((), temperature_k=300.0), vth_cc=0.45)
        return knowing(Sample((), polarity, temperature_k=kelvin, reference=before), vth_cc=0.4)

    assert "310 K" in refusal("dose-protocol", after("n", 310.0))
    assert "polarity" in refusal("dose-protocol", after("p", 300.0))


def test_midgap_refuses_charge_that_shifts_a_strip_of_the_channel_alone():
    current = dosed(-0.1).curves[0]["id"] + 1e-4 * dosed(-0.6).curves[0]["id"]
    assert "hump" in refusal(MIDGAP, with_current(dosed(reference=dosed()), current), **PROCESS)


def test_midgap_refuses_charge_that_varies_smoothly_across_the_channel():
    shifts = -0.1 + np.linspace(-0.12, 0.12, 13)
    current = np.mean([dosed(shift).curves[0]["id"] for shift in shifts], axis=0)
    assert "uneven" in refusal(MIDGAP, with_current(dosed(reference=dosed()), current), **PROCESS)
