from dataclasses import replace

import numpy as np
import pytest

from cell.extract import Estimate, Sample
from cell.formats import read_curves
from tests.support.gain_devices import (
    bakhtiar,
    chained,
    coverage,
    fleury,
    ihp,
    knowing,
    refusal,
    run,
    santos,
    values,
)

GAINS = (1.5e-3, 2e-3, 3e-3, 4e-3, 5e-3, 6e-3, 8e-3)
LENGTHS = np.array([25, 4, 3, 2.8, 2, 1, 0.8, 0.7, 0.6, 0.5, 0.4]) * 1e-6


def series(seed=0, **changes):
    devices = (fleury(beta=b, seed=(seed, k), **changes) for k, b in enumerate(GAINS))
    return [chained(sample, "xi-function") for sample in devices]


def thick_oxide(samples):
    return [chained(sample, "xi-function", start=0.5, stop=3) for sample in samples]


@pytest.mark.parametrize("polarity", ["n", "p"])
def test_device_a_series_gives_110_ohm(polarity):
    samples = series(polarity=polarity)
    found = run("rsd-rtot-inv-beta", samples)["rsd"]
    assert found.value == pytest.approx(109.97, abs=0.05)
    assert found.detail["slope"] == pytest.approx(2.8796, abs=1e-3)
    assert values("rsd-theta-beta", samples)["rsd_theta"] == pytest.approx(109.95, abs=0.05)


def test_a_resistance_that_falls_with_gate_voltage():
    samples = series(lam=-20)
    assert values("rsd-rtot-inv-beta", samples)["rsd"] == pytest.approx(102.0, abs=0.1)
    assert values("rsd-theta-beta", samples)["drsd_dvg"] == pytest.approx(-20, abs=0.1)


def test_noisy_dies_give_110_ohm_within_two_percent():
    samples = [sample for die in range(5) for sample in series(die, noise=1e-4)]
    assert values("rsd-rtot-inv-beta", samples)["rsd"] == pytest.approx(110, rel=0.02)


def test_sigma_covers_the_scatter_of_the_gains():
    rng, devices = np.random.default_rng(0), [fleury(beta=b) for b in GAINS]
    found = [
        run(
            "rsd-rtot-inv-beta",
            [
                knowing(sample, vth_xi=0.45, beta=b * rng.normal(1, 0.01))
                for sample, b in 2 * list(zip(devices, GAINS, strict=True))
            ],
        )["rsd"]
        for _ in range(80)
    ]
    assert 0.86 <= coverage(found, 110) < 1


def test_a_bad_contact_and_a_dead_device_are_left_out():
    samples = [*series(), *series(), *series(), chained(fleury(rsd=300), "xi-function")]
    samples.append(knowing(beta=Estimate(None, reason="open", dead=True)))
    found = run("rsd-rtot-inv-beta", samples)["rsd"]
    assert found.value == pytest.approx(110, abs=0.1)
    assert found.flags == ("2 of 23 measurements left out",)


@pytest.mark.parametrize("name", ["rsd-rtot-inv-beta", "rsd-theta-beta"])
def test_an_unsuitable_series_is_refused(name):
    samples = series()
    assert "3 different gains" in refusal(name, samples[:2] * 5)
    assert "one width" in refusal(name, [*samples, replace(samples[0], width_m=2e-6)])
    assert "mixes" in refusal(name, [*samples, replace(samples[0], polarity="p")])
    assert "negative" in refusal(name, series(rsd=-20))
    long = [replace(sample, length_m=1e-6) for sample in samples]
    assert "max_length" in refusal(name, long, max_length="240 nm")


@pytest.mark.parametrize("polarity", ["n", "p"])
def test_length_dependent_mobility_inflates_the_length_intercept(polarity):
    def at(length, alpha):
        beta = 0.0157 * 1e-6 / length / (1 / 0.03 + alpha / length)
        sample = fleury(beta=beta, polarity=polarity)
        return knowing(sample, vth_xi=sample.sign * 0.45, leff=length)

    for alpha, expected in ((0, 110), (1e-6, 293)):
        samples = [at(length, alpha) for length in (30e-9, 60e-9, 120e-9, 240e-9)]
        assert "mobility falls" in refusal("rsd-rtot-length", samples)
        found = run("rsd-rtot-length", samples, min_leff=0)["rsd_length"]
        assert found.value == pytest.approx(expected, abs=0.5)
        assert "reads high" in found.flags[0]


def test_theta_against_beta_on_triple_gates():
    samples = [santos(length=length * 1e-9, rsd=50) for length in (90, 140, 410, 910)]
    found = run("rsd-model", [chained(s, "xi-function", stop=0.8) for s in samples])["rsd_theta"]
    assert (found.value, found.detail["intercept"]) == pytest.approx((50, 0.3), rel=5e-3)


@pytest.mark.parametrize(("n", "rsd", "dl"), [(None, 51.90, 104.0e-9), (1.45, 52.0, 105e-9)])
@pytest.mark.parametrize("polarity", ["n", "p"])
def test_two_step_regression_and_length_offset(polarity, n, rsd, dl):
    samples = thick_oxide(bakhtiar(length, n=n, polarity=polarity) for length in LENGTHS)
    found = values("rsd-two-step-regression", samples, overdrives=(1, 2, "3 V"))
    assert found["rsd_two_step"] == pytest.approx(rsd, abs=0.15)
    assert found["dl_two_step"] == pytest.approx(dl, abs=1.5e-9)
    assert values("delta-l-inverse-k", samples)["dl_k"] == pytest.approx(dl, abs=1.5e-9)


def test_two_step_sigmas_cover_threshold_errors():
    rng, devices = np.random.default_rng(0), [bakhtiar(length) for length in LENGTHS]
    found = [
        run(
            "rsd-two-step-regression",
            [knowing(sample, vth_xi=rng.normal(0.8, 3e-3)) for sample in devices],
            overdrives=(1, 2, 3),
        )
        for _ in range(50)
    ]
    assert coverage([each["rsd_two_step"] for each in found], 51.9) >= 0.86
    assert coverage([each["dl_two_step"] for each in found], 104e-9) >= 0.86


@pytest.mark.parametrize("polarity", ["n", "p"])
def test_deembedding_restores_the_intrinsic_gm(polarity):
    found = values("rsd-deembed", fleury(polarity=polarity, top=1.1), rsd=110)
    intrinsic = np.gradient(fleury(rsd=0).curves[0]["id"], 0.01).max()
    assert found["gm_intrinsic"] == pytest.approx(intrinsic)
    assert found["rsd_share"] == pytest.approx(2.2827e-5 * 110 / 0.01, rel=1e-5)
    assert "exceeds the whole device" in refusal("rsd-deembed", fleury(), rsd=500)


@pytest.mark.parametrize(("rsd", "dl"), [(0, 87e-9), (100, 41e-9), (300, -33e-9)])
@pytest.mark.parametrize("polarity", ["n", "p"])
def test_series_resistance_biases_the_offset_from_gm_but_not_from_beta(polarity, rsd, dl):
    process = {"polarity": polarity, "rsd": rsd, "mu": 0.045, "dl": 87e-9, "dw": 0, "n": 1.3}
    lengths = np.array([10, 5, 2, 1, 0.95, 0.9, 0.85, 0.8]) * 1e-6
    samples = thick_oxide(bakhtiar(length, 10e-6, **process) for length in lengths)
    peaks = [np.gradient(sample.sign * sample.curves[0]["id"], 0.05).max() for sample in samples]
    inverse = 1 / np.array(peaks)
    # The published figures are of an unweighted line.
    plain = values("delta-l-inverse-gm", samples, weighted=False)["dl_gm"]
    assert plain == pytest.approx(dl, abs=1e-9)
    weighted = np.roots(np.polyfit(lengths, inverse, 1, w=peaks))
    assert values("delta-l-inverse-gm", samples)["dl_gm"] == pytest.approx(weighted[0], abs=1e-11)
    assert values("delta-l-inverse-k", samples)["dl_k"] == pytest.approx(87.5e-9, abs=1.5e-9)


@pytest.mark.parametrize("polarity", ["n", "p"])
def test_width_offsets(polarity):
    widths = np.array([0.4, 0.5, 0.6, 1.5, 5]) * 1e-6
    samples = thick_oxide(bakhtiar(25e-6, width, polarity=polarity) for width in widths)
    assert values("delta-w-k", samples)["dw_k"] == pytest.approx(253e-9, abs=1e-10)
    process = {"mu": 0.045, "dl": 87e-9, "dw": 1.04e-6, "n": 1.45, "polarity": polarity}
    wide = [bakhtiar(50e-6, w * 1e-6, rsd=5000 / w, **process) for w in (5, 10, 20, 50)]
    assert values("delta-w-gm", wide)["dw_gm"] == pytest.approx(1.036e-6, abs=2e-9)
    assert "one length" in refusal("delta-w-gm", [*wide, replace(wide[0], length_m=1e-6)])


def gains(betas, lengths=LENGTHS):
    pairs = zip(lengths, betas, strict=True)
    return [knowing(Sample((), width_m=25e-6, length_m=length), beta=b) for length, b in pairs]


def test_relative_weights_hold_the_offset_to_3_nm():
    rng = np.random.default_rng(0)
    noisy = (rng.normal(1, 0.01, 11) / (LENGTHS - 104e-9) for _ in range(200))
    found = [run("delta-l-inverse-k", gains(betas))["dl_k"] for betas in noisy]
    assert np.std([each.value for each in found]) == pytest.approx(3e-9, rel=0.2)
    assert 0.88 <= coverage(found, 104e-9) <= 0.97


def test_a_mobility_that_varies_with_length_is_flagged_or_refused():
    mobility = np.array([418, 414, 411, 410, 407, 435, 446, 454, 460, 478, 485])
    table_a = gains(mobility / (LENGTHS - 104e-9))
    assert values("delta-l-inverse-k", table_a)["dl_k"] == pytest.approx(156e-9, abs=2e-9)
    assert "off one line" in run("delta-l-inverse-k", gains(LENGTHS**-1.1))["dl_k"].flags[0]
    assert "off one line" in refusal("delta-l-inverse-k", gains(LENGTHS**-1.6))
    assert "no clear trend" in refusal("delta-l-inverse-k", gains(LENGTHS * 0 + 1))
    assert "3 different lengths" in refusal("delta-l-inverse-k", table_a[:2] * 3)


def test_constant_offset_from_capacitance():
    def at(length):
        width = 1e-10 / length
        sample = Sample((), width_m=width, length_m=length)
        return knowing(sample, c_int=width * 0.0157 * (length - 10e-9))

    found = values("leff-cv-constant-dl", [at(nm * 1e-9) for nm in (40, 50, 70, 100)])
    assert found == pytest.approx({"dl_cv": 10e-9, "ceff_dl": 0.0157}, rel=1e-9, abs=0)


def test_overlap_needs_the_etched_length():
    sample = knowing(Sample((), length_m=45e-9), leff=Estimate(22e-9, 1e-9))
    found = run("overlap-length", replace(sample, attributes={"gate_length": 39e-9}))["lov"]
    assert (found.value * 1e9, found.sigma * 1e9) == pytest.approx((17, 1))
    assert run("overlap-length", sample, gate_length="20 nm")["lov"].flags
    assert "gate_length" in refusal("overlap-length", sample)


@pytest.mark.parametrize("kind", ["nmos", "pmos"])
def test_measured_length_series(measured, kind):
    samples = [chained(s, "xi-function") for s in ihp(measured, f"{kind}/*W10u0*idvg~300K*")]
    rsd = run("rsd-rtot-inv-beta", samples)["rsd"]
    assert 50e-6 < rsd.value * 10e-6 < 300e-6
    assert abs(values("rsd-theta-beta", samples)["rsd_theta"] - rsd.value) < 2 * rsd.sigma
    two_step = values("rsd-two-step-regression", samples)
    assert abs(two_step["rsd_two_step"] - rsd.value) < 2 * rsd.sigma
    assert two_step["dl_two_step"] == pytest.approx(
        values("delta-l-inverse-k", samples)["dl_k"], abs=10e-9
    )

    def against_length(offset):
        known = [knowing(s, leff=s.length_m - offset, vth_xi=s.value("vth_xi")) for s in samples]
        return run("rsd-rtot-length", known, min_leff=0)["rsd_length"]

    electrical = against_length(values("delta-l-inverse-k", samples)["dl_k"])
    assert abs(electrical.value - rsd.value) < 2 * rsd.sigma
    # C-V finds the channels some 60 nm shorter, so their mobility is lower and Rsd reads high.
    assert against_length(60e-9).value > 5 * rsd.value
    assert "reads high" in against_length(60e-9).flags[0]
    # At the peak of a short device, gm falls by the square of the channel's share of Vd.
    peak = run("vth-gm-max", samples[0])["gm_max"]
    share = 1 - abs(peak.detail["id"]) * rsd.value / 0.05
    restored = values("rsd-deembed", samples[0], rsd=rsd.value)["gm_intrinsic"]
    assert restored == pytest.approx(peak.value / share**2, rel=0.02)
    assert restored > 1.01 * peak.value
    # The foundry's limits for Leff at 0.13 um, which it also takes from the gain of short devices.
    low, high = (100e-9, 190e-9) if kind == "nmos" else (70e-9, 130e-9)
    for name in ("delta-l-inverse-k", "delta-l-inverse-gm"):
        (offset,) = values(name, samples[:5]).values()
        assert low < 130e-9 - offset < high


def test_measured_capacitance_gives_the_offset(measured):
    samples = [chained(s, "cv-parasitic-removal") for s in ihp(measured, "nmos/*c_g_ds~*")]
    found = values("leff-cv-constant-dl", samples)
    assert found["ceff_dl"] == pytest.approx(12.5e-3, rel=0.02)
    assert 59e-9 < 130e-9 - found["dl_cv"] < 69e-9


def test_measured_widths_that_are_not_one_series_give_no_offset(measured):
    # No three published devices share a long length. These do share 150 nm, but one is an array.
    samples = [read_curves(path) for path in measured.glob("sky130/nfet*/*l0p15u*IDVG*")]
    assert "off one line" in refusal("delta-w-gm", samples)
    assert refusal("delta-w-k", [chained(sample, "xi-function") for sample in samples])


def test_plain_lines_give_the_published_sensitivities():
    off = [knowing(bakhtiar(x), vth_xi=0.8 + 0.02 * (x > 2e-5)) for x in LENGTHS]
    found = values("rsd-two-step-regression", off, overdrives=(1, 2, 3), weighted=False)
    assert found["rsd_two_step"] == pytest.approx(46.7, abs=0.1)
    assert found["dl_two_step"] == pytest.approx(64e-9, abs=0.5e-9)

    def from_peak(sample):
        peak = values("vth-gm-max", sample, subtract_half_vd=False)
        return knowing(sample, beta=peak["gm_max"] / 0.01, vth_xi=peak["vth_gm"])

    peaks = [from_peak(fleury(beta=beta)) for beta in GAINS]
    assert values("rsd-rtot-inv-beta", peaks, weighted=False)["rsd"] == pytest.approx(
        48.6, abs=0.05
    )
