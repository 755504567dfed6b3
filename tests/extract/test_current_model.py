from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from cell.extract import Curve, find_method
from tests.support.gain_devices import (
    bakhtiar,
    chained,
    coverage,
    device,
    fleury,
    ihp,
    refusal,
    run,
    santos,
    values,
)

FAMILY = ("xi-function", "y-function", "y-function-iterative", "y-phi", "mclarty")
THICK_OXIDE = {"seed": 0.8, "start": 0.5, "stop": 3, "split": 3}
SANTOS = {"seed": 0.35, "start": 0.3, "stop": 0.8}


def figures(name, sample, **settings):
    return list(values(name, sample, **settings).values())


@pytest.mark.parametrize(("polarity", "sign"), [("n", 1), ("p", -1)])
@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        ("xi-function", {}, (0.4500, 5.998e-3, 0.959, 0.200)),
        ("y-function", {}, (0.4663, 6.745e-3, 1.333, 0.071)),
        ("y-function-iterative", {}, (0.4499, 5.998e-3, 0.959, 0.200)),
        ("y-phi", {}, (0.4500, 5.999e-3, 0.960, 0.200)),
        ("mclarty", {"differentiate": True}, (0.4501, 6.001e-3, 0.960, 0.201)),
        ("mclarty", {}, (0.4500, 6.000e-3, 0.960, 0.200)),
    ],
)
def test_device_a_gives_the_check_values(name, settings, expected, polarity, sign):
    vth, beta, *thetas = figures(name, fleury(polarity=polarity), **settings)
    assert sign * vth == pytest.approx(expected[0], abs=1e-4)
    assert beta == pytest.approx(expected[1], abs=1e-6)
    assert thetas == pytest.approx(expected[2:], abs=1e-3)


def test_added_resistance_moves_only_theta1():
    vth, beta, theta1, _ = figures("xi-function", fleury(rsd=310))
    assert (vth, beta, theta1) == pytest.approx((0.45, 6e-3, 0.3 + 6e-3 * 310), rel=2e-3)


@pytest.mark.parametrize(("start", "shift"), [(0.25, -0.5e-3), (0.15, -4.3e-3), (0.10, -12e-3)])
def test_moderate_inversion_biases_xi_as_published(start, shift):
    assert values("xi-function", fleury(), start=start)["vth_xi"] - 0.45 == pytest.approx(
        shift, rel=0.05, abs=1e-4
    )


@pytest.mark.parametrize("name", FAMILY)
def test_sigmas_cover_the_noise(name):
    clean = values(name, fleury(polarity="p"))
    found = [run(name, fleury(noise=1e-4, seed=seed, polarity="p")) for seed in range(50)]
    for key, truth in clean.items():
        estimates = [each[key] for each in found]
        assert coverage(estimates, truth) >= 0.86
        scatter = np.std([each.value for each in estimates])
        assert np.mean([each.sigma for each in estimates]) == pytest.approx(scatter, rel=0.35)


def test_a_very_fine_sweep_is_averaged():
    vg = np.arange(3001) / 2000
    over = 0.035 * np.logaddexp(0, (vg - 0.45) / 0.035)
    sample = device(vg, 6e-5 * over / (1 + 0.96 * over + 0.2 * over**2), 0.01, noise=1e-4)
    found = values("xi-function", sample)
    assert found["vth_xi"] == pytest.approx(0.45, abs=2e-3)
    assert found["beta"] == pytest.approx(6e-3, rel=0.01)


@pytest.mark.parametrize(("length", "gain"), [(25e-6, 1.0297e-4), (0.4e-6, 8.6610e-3)])
def test_y_function_on_a_thick_oxide(length, gain):
    vth, beta, *_ = figures("vth-y-function", bakhtiar(length), **THICK_OXIDE)
    assert (vth, beta) == (pytest.approx(0.8, abs=2e-4), pytest.approx(gain, rel=2e-4))
    smooth = figures("vth-y-function", bakhtiar(length, n=1.45), **THICK_OXIDE)
    assert smooth[0] == pytest.approx(0.8365, abs=1e-3)


@pytest.mark.parametrize(
    ("length", "rsd", "theta"), [(9.91e-6, 0, 0.3), (0.41e-6, 50, 0.931), (90e-9, 50, 3.172)]
)
def test_triple_gate_cases(length, rsd, theta):
    sample, square = santos(length=length, rsd=rsd), 0.01725 * 9.99e-6 / length
    for name in ("mu-y-function", "mu-mclarty"):
        vth, beta, theta1, _ = figures(name, sample, **SANTOS)
        assert (vth, beta / square, theta1) == pytest.approx((0.35, 0.03, theta), rel=2e-3)
    found = values("theta-x-function", sample, **SANTOS)
    assert found["theta_eff"] == pytest.approx(theta, rel=2e-3)


def test_a_curved_y_is_flagged_and_then_refused():
    assert run("y-function", fleury())["beta_y"].flags == (
        "Y is curved, so beta is off by about 12 %",
    )
    bent, whole = santos(theta=(0.3, 0.2)), {**SANTOS, "split": 0.8}
    assert "off by about 22 %" in refusal("y-function", bent, **whole)
    vth, beta, *_ = figures("y-function", bent, max_bias=1, **whole)
    assert (vth, beta / (0.01725 * 9.99 / 9.91)) == pytest.approx((0.382, 365.8e-4), rel=2e-3)


@pytest.mark.parametrize("name", [*FAMILY, "theta-sqrt-gm"])
def test_a_clipped_window_is_flagged_and_a_spoilt_one_refused(name):
    for found in run(name, fleury(top=1.1)).values():
        assert "window clipped by the sweep's end, at 0.67 V of overdrive" in found.flags
    assert "8 needed" in refusal(name, fleury(top=0.83))
    assert "gm is not positive" in refusal(name, fleury(theta2=2.0))
    (curve,) = fleury().curves
    limited = replace(curve, compliance=curve.x > 1.1)
    assert "compliance" in refusal(name, replace(fleury(), curves=(limited,)))
    back = 0.3 * fleury(vth=0.2).curves[0]["id"] + fleury(vth=0.6).curves[0]["id"]
    assert "second channel" in refusal(name, device(curve.x, back, 0.01))


def test_noise_and_bad_seeds_give_reasons():
    assert "second derivative" in refusal("mclarty", fleury(noise=1e-4), differentiate=True)
    assert "uncertain" in refusal("xi-function", fleury(noise=1e-3, top=1.0))
    assert refusal("xi-function", fleury(), seed=0.1, start=0.68, stop=1.23)
    with pytest.raises(ValidationError, match="must be above start"):
        find_method("xi-function").settings(start="1 V")


@pytest.mark.parametrize("length", [25e-6, 0.4e-6])
def test_theta_without_the_series_resistance(length):
    window = {"seed": 0.8, "start": 0.5, "stop": 3}
    found = run("theta-sqrt-gm", bakhtiar(length, polarity="p"), rsd=51.9, **window)["theta"]
    assert found.value == pytest.approx(0.05, abs=1e-4)
    assert bool(found.flags) == (length < 1e-6)
    unknown = run("theta-sqrt-gm", bakhtiar(length), **window)
    assert unknown["theta"].flags == ("includes series resistance",)
    # The published check takes the model's own gain, which leaves it the derivative's error.
    gain = 0.042 * 2.4665e-3 * (25e-6 - 253e-9) / (length - 104e-9)
    published = 0.0503 if length < 1e-6 else 0.0500
    assert unknown["theta_eff"].value - gain * 51.9 == pytest.approx(published, abs=5e-5)


@pytest.mark.parametrize(("rsd", "theta"), [(0, 0.050), (100, 0.172), (300, 0.416)])
def test_theta_eff_grows_with_series_resistance(rsd, theta):
    sample = bakhtiar(1e-6, 10e-6, rsd=rsd, mu=0.045, dl=87e-9, dw=0, n=1.3)
    found = values("theta-mu0-inverse-sqrt-gm", sample, start=0.5, stop=3)
    assert found["theta_eff"] == pytest.approx(theta, abs=1.5e-3)
    assert round(abs(found["beta_sqrt_gm"] / (0.045 * 2.4665e-3 * 10 / 0.913) - 1), 3) <= 0.003


@pytest.mark.parametrize(("polarity", "sign"), [("n", 1), ("p", -1)])
def test_strong_weak_fit_needs_its_offset(polarity, sign):
    vth, *rest = figures("strong-weak-fit", fleury(polarity=polarity, noise=1e-4))
    assert sign * vth == pytest.approx(0.4502, abs=5e-4)
    assert rest == pytest.approx((6.009e-3, 0.964, 0.199), rel=0.02)
    vth, beta, *_ = figures("strong-weak-fit", fleury(polarity=polarity), offset=0)
    assert (sign * vth, beta) == pytest.approx((0.3823, 3.996e-3), rel=5e-3)


def test_strong_weak_fit_refuses_without_a_clean_subthreshold():
    (curve,) = fleury().curves
    leaky = device(curve.x, curve["id"] + 1e-8, 0.01, temperature_k=300.0)
    assert "clean decades" in refusal("strong-weak-fit", leaky)
    assert "sweep further" in refusal("strong-weak-fit", fleury(top=0.8))


def test_the_delayed_form_is_the_same_current():
    sample = chained(fleury(polarity="p"), "xi-function")
    assert values("delta-vth-mapping", sample)["dv_delay"] == pytest.approx(0.91, abs=0.01)
    delay, beta, eta1, eta2 = figures("delta-vth-mapping", sample, delay=0.3)
    current = beta * 0.01 * 0.65 / (1 + eta1 * 0.65 + eta2 * (0.65 - delay) ** 2)
    assert current == pytest.approx(2.28270e-5, rel=1e-4)
    assert "reaches 1" in refusal("delta-vth-mapping", sample, delay=3)
    assert "positive theta2" in refusal("delta-vth-mapping", sample, theta2="-0.1 1/V^2")
    assert "needs beta" in refusal("delta-vth-mapping", fleury())


@pytest.mark.parametrize(("kind", "split_cv"), [("nmos", 324e-4), ("pmos", 84e-4)])
def test_measured_gain_agrees_with_split_cv_mobility(measured, kind, split_cv):
    """At |Vg| = 0.6 V on the 10 x 10 um device, with the capacitance that C-V gives."""
    (sample,) = ihp(measured, f"{kind}/*W10u0_L10u0*idvg~300K*")
    for name in ("xi-function", "y-function-iterative", "y-phi", "mclarty"):
        vth, beta, theta1, theta2 = figures(name, sample)
        over = 0.6 - abs(vth)
        mobility = (
            beta / (12.5e-3 if kind == "nmos" else 12e-3) / (1 + (theta1 + theta2 * over) * over)
        )
        assert mobility == pytest.approx(split_cv, rel=0.12)


def test_measured_thresholds_lie_near_the_tangent(measured):
    (sample,) = ihp(measured, "pmos/*W10u0_L0u13*idvg~300K*")
    for name in FAMILY:
        assert figures(name, sample)[0] == pytest.approx(-0.437 - 0.025, abs=0.06)


@pytest.mark.parametrize("kind", ["nmos", "pmos"])
def test_strong_weak_fit_on_silicon_once_calibrated_on_a_neighbour(measured, kind):
    neighbour, sample = ihp(measured, f"{kind}/*W10u0_L0u1[34]*idvg~300K*")
    assert "offset" in refusal("strong-weak-fit", sample)
    vth, beta, *_ = figures("xi-function", neighbour)
    offset = abs(vth) - abs(values("vth-weak-inversion", neighbour, beta=beta)["vth_wi"])
    found = figures("strong-weak-fit", sample, offset=offset)
    assert found[:2] == pytest.approx(figures("xi-function", sample)[:2], rel=0.1)


@pytest.mark.parametrize("kind", ["nmos", "pmos"])
def test_the_delayed_form_gives_back_the_measured_current(measured, kind):
    for sample in ihp(measured, f"{kind}/*W10u0*idvg~300K*"):
        sample = chained(sample, "xi-function")
        found = run("delta-vth-mapping", sample)
        delay, beta, eta1, eta2 = (each.value for each in found.values())
        assert 0 < delay < 1
        assert "ill-conditioned" in found["dv_delay"].flags[0]
        curve = min(sample.upright("transfer"), key=lambda c: (abs(c.bias["vb"]), c.bias["vd"]))
        over = curve.x - abs(sample.value("vth_xi"))
        strong = (over > 0.4) & (over < 0.85)
        model = beta * 0.05 * over / (1 + eta1 * over + eta2 * (over - delay) ** 2)
        assert model[strong] == pytest.approx(curve["id"][strong], rel=0.01)


def test_gate_leakage_does_not_reach_the_fit():
    (curve,) = fleury().curves
    leak = 1e-6 * curve.x**3
    columns = {"vg": curve.x, "id": curve["id"] - leak, "is": -curve["id"] - leak}
    leaky = replace(fleury(), curves=(Curve("transfer", columns, curve.bias),))
    assert figures("xi-function", leaky)[:2] == pytest.approx((0.45, 6e-3), rel=1e-3)
