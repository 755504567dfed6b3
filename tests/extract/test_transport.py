from dataclasses import replace

import numpy as np
import pytest

from cell.extract import Estimate, Sample
from tests.support.gain_devices import (
    K_OVER_Q,
    chained,
    coverage,
    device,
    ihp,
    knowing,
    refusal,
    run,
    softplus,
    values,
)

UT = K_OVER_Q * 300
VG = np.arange(141) / 100


def unified(length=30e-9, v_lim=1.2e5, rsd=110.0, polarity="n", seed=0, noise=0.0):
    """Fleury's unified transport model, with v_inj = 1.6e5 m/s and 109 mV of barrier lowering."""

    def transit(over):
        return length * (1 + 0.3 * over + 0.2 * over**2) / 0.02

    over = softplus(VG - 0.45, 1.35 * UT)
    linear = 0.01 / ((transit(over) + 2 * UT / 1.6e5) / (1.57e-8 * over) + rsd)
    on = np.zeros(len(VG))
    for _ in range(20):
        over = softplus(VG - on * rsd / 2 - 0.341, 1.35 * UT)
        on = 1.57e-8 * over**2 / (2 * transit(over) + over / v_lim)
    common = {"polarity": polarity, "noise": noise, "width_m": 1e-6, "temperature_k": 300.0}
    low = device(VG, linear, 0.01, seed=(seed, 0), **common)
    high = device(VG, on, 1.1, seed=(seed, 1), **common)
    known = {"vth_xi": low.sign * 0.45, "dibl": 0.1, "ceff": 0.0157, "rsd": rsd, "leff": length}
    return knowing(replace(low, curves=low.curves + high.curves), **known)


def test_the_model_gives_the_published_currents():
    low, high = unified(rsd=0).curves
    assert np.interp(1.15, VG, low["id"]) == pytest.approx(48.09e-6, rel=2e-4)
    assert np.interp(1.041, VG, high["id"]) == pytest.approx(788.4e-6, rel=2e-4)


@pytest.mark.parametrize("polarity", ["n", "p"])
def test_limiting_velocity_and_its_published_sensitivities(polarity):
    def ratio(**settings):
        return values("limiting-velocity", unified(polarity=polarity), **settings)["v_lim"] / 1.2e5

    assert ratio() == pytest.approx(1, abs=1e-3)
    assert ratio(vth_xi="450 mV", ceff="15.7 fF/um^2", dibl="100 mV/V") == pytest.approx(
        1, abs=1e-3
    )
    assert ratio(rsd=0) == pytest.approx(1.43, abs=0.01)
    assert ratio(rsd=121) == pytest.approx(0.97, abs=0.005)
    assert ratio(dibl=0.089 / 1.09) == pytest.approx(0.96, abs=0.005)


def test_sigma_covers_noise_and_an_uncertain_resistance():
    rng, quiet, doubtful = np.random.default_rng(0), [], []
    for seed in range(60):
        sample = unified(noise=1e-3, seed=seed)
        quiet.append(run("limiting-velocity", sample)["v_lim"])
        known = {**sample.known, "rsd": Estimate(rng.normal(110, 9), 9)}
        doubtful.append(run("limiting-velocity", replace(sample, known=known))["v_lim"])
    assert 0.86 <= coverage(quiet, 1.2e5) <= 1
    assert 0.86 <= coverage(doubtful, 1.2e5) < 1


@pytest.mark.parametrize("polarity", ["n", "p"])
def test_a_second_drain_bias_takes_out_channel_length_modulation(polarity):
    """Each current grows by an Early voltage of 5 V beyond pinch-off."""
    sample = unified(rsd=0, polarity=polarity)
    low, high = (curve.mirrored() if polarity == "p" else curve for curve in sample.curves)

    def at(vd):
        shift = 0.1 * (1.1 - vd)
        over = VG - 0.341 - shift
        current = np.interp(VG - shift, VG, high["id"]) * (1 + (vd - over).clip(0) / 5)
        return replace(high, columns={"vg": VG, "id": current}, bias={"vd": vd})

    curves = [curve.mirrored() if polarity == "p" else curve for curve in (low, at(0.8), at(1.1))]
    modulated = replace(sample, curves=tuple(curves))
    assert values("limiting-velocity", modulated)["v_lim"] < 0.96 * 1.2e5
    found = values("limiting-velocity", modulated, at_pinch_off=True)["v_lim"]
    assert found == pytest.approx(1.2e5, rel=2e-3)
    assert "second saturated curve" in refusal("limiting-velocity", sample, at_pinch_off=True)


def test_limiting_velocity_refusals_and_flags():
    name = "limiting-velocity"
    assert "no velocity limit" in refusal(name, unified(v_lim=-1e6))
    assert "too long" in refusal(name, unified(length=1e-6))
    assert "exceeds the whole device" in refusal(name, unified(), rsd=1000)
    assert "5 needed" in refusal(name, unified(), start=1.2, stop=1.3)
    assert "needs vth_xi" in refusal(name, knowing(unified()))
    assert "clipped" in run(name, unified(), stop=1.2)["v_lim"].flags[0]


@pytest.mark.parametrize("polarity", ["n", "p"])
def test_backscattering_recovers_the_drift_mobility(polarity):
    sample = unified(polarity=polarity, noise=1e-4)
    found = values("backscattering-linear", sample, overdrive=0.7, v_inj="1.6e7 cm/s")
    drift = 0.02 / 1.308
    path = 2 * drift * UT / 1.6e5
    assert found["mu_dd"] == pytest.approx(drift, rel=1e-3)
    assert found["mfp"] == pytest.approx(path, rel=1e-3)
    assert found["r_lin"] == pytest.approx(30e-9 / (30e-9 + path), rel=1e-3)
    assert found["p_bal"] == pytest.approx(np.exp(-30e-9 / path), rel=5e-3)
    assert "ballistic limit" in refusal("backscattering-linear", sample, v_inj=1e4)
    assert "no channel resistance" in refusal("backscattering-linear", sample, rsd=1000)


@pytest.mark.parametrize("polarity", ["n", "p"])
def test_ballisticity_at_the_published_current(polarity):
    name, sample = "ballisticity-lochtefeld", unified(polarity=polarity, noise=1e-4)
    gate = 0.341 + 0.7 + 788.4e-6 * 55
    speed = 788.4e-6 / (1.57e-8 * 0.7)
    expected = {"v_eff": speed, "br_sat": speed / 2e5, "r_sat": (2e5 - speed) / (2e5 + speed)}
    assert values(name, sample, gate=gate) == pytest.approx(expected, rel=1e-3)
    assert "above `v_inj`" in values(name, sample, v_inj=5e4)["br_sat"]
    assert "overdrive" in refusal(name, sample, gate=0.5)


@pytest.mark.parametrize("doubt", [0, 1])
@pytest.mark.parametrize("name", ["ballisticity-lochtefeld", "backscattering-linear"])
def test_sigmas_cover_the_currents_noise_with_and_without_doubtful_inputs(name, doubt):
    rng, found = np.random.default_rng(0), []
    for seed, polarity in enumerate("np" * 25):
        sample = unified(polarity=polarity, noise=1e-3, seed=seed)
        known = dict(sample.known)
        for key, sigma in (("rsd", 9), ("vth_xi", 2e-3), ("dibl", 2e-3), ("ceff", 1e-4)) * doubt:
            known[key] = Estimate(rng.normal(sample.value(key), sigma), sigma)
        found.append(run(name, replace(sample, known=known)))
    for key, truth in values(name, unified()).items():
        estimates = [each[key] for each in found]
        assert coverage(estimates, truth) >= 0.86
        scatter = np.std([each.value for each in estimates])
        assert np.mean([each.sigma for each in estimates]) == pytest.approx(scatter, rel=0.35)


def test_a_measured_short_device_is_near_the_saturation_velocity_of_silicon(measured):
    (sample,) = ihp(measured, "nmos/*W10u0_L0u13*idvg~300K*")
    sample = chained(chained(sample, "xi-function"), "dibl-vth-sat")
    process = {"ceff": 12.5e-3, "rsd": 9}
    limit = values("limiting-velocity", sample, **process)["v_lim"]
    assert limit == pytest.approx(1.035e5, rel=0.25)
    assert 0.3 * limit < values("ballisticity-lochtefeld", sample, **process)["v_eff"] < limit
    assert 1e-9 < values("backscattering-linear", sample, leff=69e-9, **process)["mfp"] < 20e-9


KELVINS = np.array([230.02, 264.99, 300.01, 349.97, 410.0])


@pytest.mark.parametrize(
    ("speeds", "slope", "verdict"),
    [
        (2.4e5 / (1 + 0.8 * np.exp(KELVINS / 600)), (0.929e5 - 1.104e5) / 180, 0),
        (1.234e5 * np.sqrt(KELVINS / 300), 1.234e5 / (2 * np.sqrt(300 * 320)), 1),
        (1e5 + np.array([1e3, -1e3, 0, -1e3, 1e3]), 1, None),
    ],
)
@pytest.mark.parametrize("polarity", ["n", "p"])
def test_the_trend_with_temperature_names_the_limit(polarity, speeds, slope, verdict):
    pairs = zip(KELVINS, speeds, strict=True)
    samples = [knowing(Sample((), polarity, temperature_k=t), v_lim=v) for t, v in pairs]
    found = run("limiting-velocity-temperature", samples)
    assert found["dvlim_dt"].value == pytest.approx(slope, abs=2)
    assert found["injection_limited"].value == verdict


def overshooting(tau=0.35e-12, noise=0.0, seed=0, polarity="n"):
    lengths = np.tile([22e-9, 30e-9, 45e-9, 70e-9, 120e-9], 4)
    speeds = 1e5 * (1 + 1e5 * tau / (3 * lengths)) + np.random.default_rng(seed).normal(
        0, noise, 20
    )
    pairs = zip(lengths, speeds, strict=True)
    return [knowing(Sample((), polarity), leff=length, v_lim=v) for length, v in pairs]


def test_overshoot_fit():
    name, truth = "velocity-overshoot-fit", {"v_sat": 1e5, "tau_w": 0.35e-12}
    assert overshooting()[0].value("v_lim") == pytest.approx(1.53e5, rel=1e-3)
    assert values(name, overshooting(polarity="p")) == pytest.approx(truth, abs=0, rel=1e-9)
    assert values(name, overshooting(), tau_w="0.35 ps") == pytest.approx(truth, abs=0, rel=1e-9)
    assert "no overshoot" in values(name, overshooting(-1e-13))["tau_w"]
    found = [run(name, overshooting(noise=2e3, seed=seed)) for seed in range(100)]
    for key, value in truth.items():
        assert 0.88 <= coverage([each[key] for each in found], value) < 1
