"""Mobility from one transistor, against length, on fins, under a back gate and in a field."""

from dataclasses import replace

import numpy as np
import pytest

from cell.extract import Curve, Estimate, Sample
from tests.support.gain_devices import (
    chained,
    coverage,
    device,
    fleury,
    ihp,
    knowing,
    refusal,
    run,
    santos,
    softplus,
    values,
)
from tests.support.transistors import UT
from tests.support.twin_samples import Part

both = pytest.mark.parametrize("polarity", "np")
COX = 0.01725
VG = np.arange(-20, 121) / 100
FIN_WIDTHS = np.array([50, 100, 120, 370, 570, 870, 2870, 4870, 9870]) * 1e-9
WINDOW = {"seed": 0.35, "start": 0.3, "stop": 0.8}


@both
def test_low_field_mobility_of_device_a(polarity):
    sample = chained(fleury(polarity=polarity), "xi-function")
    found = values("mobility-low-field", sample, leff="40 nm", ceff=0.0157)
    assert found["mu0"] == pytest.approx(0.01529, rel=1e-3)


def test_low_field_mobility_combines_its_inputs_sigmas_and_passes_on_their_reasons():
    inputs = {"beta": Estimate(6e-3, 1.8e-4), "leff": Estimate(4e-8, 1.6e-9), "ceff": 0.0157}
    found = run("mobility-low-field", knowing(fleury(), **inputs))["mu0"]
    assert found.sigma / found.value == pytest.approx(0.05)
    lost = knowing(fleury(), **inputs | {"leff": Estimate(None, reason="no reference")})
    assert refusal("mobility-low-field", lost) == "needs leff: no reference"
    assert "no width" in refusal("mu0-from-k", knowing(fleury(), **inputs), dw="1 um")


@both
def test_low_field_mobility_chains_on_the_twin(polarity):
    long, short = Part(polarity=polarity), Part(polarity=polarity, length=60e-9)
    sample = short.sample(short.transfer(), short.cv(), reference=long.sample(long.cv()))
    for name in ("xi-function", "leff-cv-ratio", "vth-cv-charge", "mobility-low-field"):
        sample = chained(sample, name)
    assert sample.value("mu0") == pytest.approx(short.truth["mu0"], rel=0.03)


@both
@pytest.mark.parametrize(
    ("model", "published"),
    [
        ({}, 277.0),
        ({"length": 0.41e-6, "rsd": 50}, 247.9),
        ({"length": 0.09e-6, "rsd": 50}, 191.0),
        ({"theta": (0.3, 0.2)}, 275.1),
        ({"t": 77}, 291.9),
    ],
)
def test_peak_mobility_gives_the_check_values(polarity, model, published):
    found = run("mu-gm-max", santos(polarity=polarity, **model), ceff=COX)["mu_gm"]
    assert found.value == pytest.approx(published * 1e-4, rel=5e-4)
    assert bool(found.flags) == ("length" in model)


def test_peak_mobility_refuses_a_peak_at_the_last_point():
    assert "still rising" in refusal("mu-gm-max", santos(theta=(-0.3, 0)), ceff=COX)


@both
def test_field_effect_mobility_gives_the_check_values(polarity):
    found = values("mu-fe-eff", santos(polarity=polarity), ceff=COX, mu0=0.03, gate=0.85)
    assert found == pytest.approx({"mu_fe": 0.02268, "mu_eff_fe": 0.02609}, rel=5e-4)


def test_field_effect_mobility_has_a_true_sigma_and_needs_strong_inversion():
    given = {"ceff": COX, "mu0": "300 cm^2/Vs"}
    found = [run("mu-fe-eff", santos(noise=1e-3, seed=k), gate=0.85, **given) for k in range(80)]
    assert 0.85 <= coverage([each["mu_fe"] for each in found], 0.03 / 1.15**2) < 1
    assert "strong inversion" in refusal("mu-fe-eff", santos(), gate=0.42, **given)


def test_ihp_mobilities_fall_in_the_order_that_theory_gives(measured):
    (sample,) = ihp(measured, "pmos/*W10u0_L10u0*idvg~300K*")
    sample = chained(knowing(sample, ceff=0.012, leff=1e-5), "mclarty")
    sample = chained(sample, "mobility-low-field", beta=sample.value("beta_mclarty"))
    found = values("mu-fe-eff", sample, gate=0.9) | values("mu-gm-max", sample)
    assert sample.value("mu0") > found["mu_gm"] > found["mu_fe"]
    assert found["mu_eff_fe"] == pytest.approx(78e-4, rel=0.1)


LENGTHS = np.array([22, 30, 40, 55, 80, 120, 240, 1000, 10000]) * 1e-9


def length_series(extra, scatter=0.0, seed=0, lengths=LENGTHS, polarity="n"):
    spread = 1 + scatter * np.random.default_rng(seed).standard_normal(len(lengths))
    mobility = spread / (1 / 0.03 + extra(lengths))
    pairs = zip(mobility, lengths, strict=True)
    return [knowing(Sample((), polarity), mu0=mu, leff=length) for mu, length in pairs]


def neutral(length):
    return 50 ** (-length / 100e-9) / 5e-3


@both
def test_length_laws_recover_their_parameters(polarity):
    found = values("mobility-length-linear", length_series(lambda x: 1e-6 / x, polarity=polarity))
    assert found == pytest.approx({"mu_max": 0.03, "alpha_mu": 1e-6})
    found = values("mobility-length-exponential", length_series(neutral, polarity=polarity))
    assert found == pytest.approx(
        {"mu_n0": 5e-3, "l_critical": 100e-9, "n_neutral": 8e25}, rel=5e-3
    )


@pytest.mark.parametrize(
    ("name", "extra", "truth"),
    [
        ("linear", lambda x: 1e-6 / x, {"mu_max": 0.03, "alpha_mu": 1e-6}),
        ("exponential", neutral, {"mu_n0": 5e-3, "l_critical": 100e-9}),
    ],
)
def test_length_law_sigmas_cover_the_truth(name, extra, truth):
    lengths = np.tile(LENGTHS, 2)
    found = [
        run(f"mobility-length-{name}", length_series(extra, 0.02, k, lengths)) for k in range(60)
    ]
    for key, value in truth.items():
        assert 0.85 <= coverage([each[key] for each in found], value) < 1


def test_length_laws_refuse_what_does_not_show_them():
    name = "mobility-length-exponential"
    assert "at least" in refusal(name, length_series(neutral)[:-2])
    assert "lowered mobility" in refusal(name, length_series(lambda x: 0 * x, 0.002))
    assert "fade" in refusal(name, length_series(lambda x: 10.0 * (x < 5e-7), 0.01))
    assert "off the law" in refusal("mobility-length-linear", length_series(neutral, 0.3))
    assert "3 different" in refusal("mobility-length-linear", length_series(neutral)[:2] * 2)


@pytest.mark.parametrize(
    ("kind", "offset", "ceff", "split_cv"),
    [("nmos", 61e-9, 12.5e-3, 324e-4), ("pmos", 49e-9, 12e-3, 84e-4)],
)
def test_length_laws_on_ihp_silicon(measured, kind, offset, ceff, split_cv):
    """C-V of the 130 nm devices gives the offset, which is taken to hold at all lengths."""
    samples = []
    for sample in ihp(measured, f"{kind}/*W10u0*idvg~300K*"):
        sample = chained(knowing(sample, leff=sample.length_m - offset, ceff=ceff), "xi-function")
        samples.append(chained(sample, "mobility-low-field"))
    length, mobility = np.array([(s.value("leff"), s.value("mu0")) for s in samples]).T
    linear = values("mobility-length-linear", samples)
    # A low-field mobility lies somewhat above the effective one at 0.6 V.
    assert split_cv < linear["mu_max"] < 1.25 * split_cv
    assert 1 / (1 / linear["mu_max"] + linear["alpha_mu"] / length) == pytest.approx(
        mobility, rel=0.15
    )
    law = values("mobility-length-exponential", samples)
    extra = 50 ** (-length / law["l_critical"]) / law["mu_n0"]
    assert 1 / (1 / mobility[-4:].mean() + extra) == pytest.approx(mobility, rel=0.15)
    # Fleury finds 8e25 per cubic metre at the 45 nm node, as an order of magnitude.
    assert 8e24 < law["n_neutral"] < 8e26


def test_linear_length_law_on_the_twin():
    parts = [Part(length=length) for length in (50e-9, 80e-9, 200e-9, 1e-6)]
    samples = [knowing(mu0=part.truth["mu0"], leff=part.truth["leff"]) for part in parts]
    found = values("mobility-length-linear", samples)
    assert found == pytest.approx({"mu_max": 0.035, "alpha_mu": 7.5e-7}, rel=0.03)


def fin(width, length=9.91e-6, mu=(0.065, 0.0325), fins=1, cv_noise=0.0, seed=0, **more):
    """An ideal fin, 60 nm high. A slight loss of mobility far up the sweep lets gm peak."""
    girth, charge = fins * (width + 120e-9), softplus(VG - 0.3, UT)
    gain = fins * (mu[0] * width + mu[1] * 120e-9) * COX / length
    current = gain * 0.01 * (charge - 0.1 * softplus(VG - 1.15, UT))
    facts = {"width_m": girth, "length_m": length, "attributes": {"fin_height": 6e-8, "fins": fins}}
    sample = device(VG, current, 0.01, seed=seed, **facts | more)
    c = 1e-15 + COX * girth * length / (1 + np.exp((0.3 - VG) / UT))
    c = c + cv_noise * np.random.default_rng([seed, 1]).standard_normal(len(VG))
    cgc = Curve("cgc", {"vg": VG, "c": c})
    return replace(sample, curves=(*sample.curves, cgc.mirrored() if sample.sign < 0 else cgc))


def four_fins(seed=0, **more):
    sizes = ((50e-9, 410e-9), (50e-9, 9.91e-6), (4.87e-6, 9.91e-6), (9.87e-6, 9.91e-6))
    return [fin(*size, seed=4 * seed + k, **more) for k, size in enumerate(sizes)]


@both
def test_each_separation_returns_the_faces_of_ideal_fins(polarity):
    fins = [fin(width, fins=5, polarity=polarity) for width in FIN_WIDTHS]
    measured = [chained(each, "split-cv", subtract_half_vd=False) for each in fins]
    for found in (
        values("fin-sep-dauge", fins, ceff=COX),
        values("fin-sep-vikram", measured),
        values("fin-sep-split-cv", four_fins(fins=5, polarity=polarity), subtract_half_vd=False),
    ):
        assert list(found.values()) == pytest.approx([0.065, 0.0325], rel=1e-3)


def test_separations_give_the_check_values_of_the_published_width_series():
    peaks = np.array([0.18, 0.26, 0.28, 0.53, 0.72, 1.04, 3.04, 5.11, 10.19]) * 1e-6
    mobility = peaks * 9.91e-6 / (COX * 0.01 * (FIN_WIDTHS + 120e-9))
    fins = [fin(width, mu=(mu, mu)) for width, mu in zip(FIN_WIDTHS, mobility, strict=True)]
    found = values("fin-sep-dauge", fins, ceff=COX)
    assert found == pytest.approx({"mu_top": 589.8e-4, "mu_lat": 681.0e-4}, rel=1e-3)
    by_cv = (651, 625, 633, 636, 638, 627, 610, 627, 628)
    fins = [knowing(each, mu_eff=mu * 1e-4) for each, mu in zip(fins, by_cv, strict=True)]
    assert list(values("fin-sep-vikram", fins).values()) == pytest.approx(
        [623.5e-4, 649.5e-4], rel=1e-3
    )


def test_sidewall_sigmas_cover_the_truth():
    fins, rng = [fin(width) for width in FIN_WIDTHS], np.random.default_rng(0)
    mean = (0.065 * FIN_WIDTHS + 0.0325 * 120e-9) / (FIN_WIDTHS + 120e-9)
    found = []
    for mobility in mean * (1 + 0.02 * rng.standard_normal((100, 9))):
        series = [knowing(each, mu_eff=mu) for each, mu in zip(fins, mobility, strict=True)]
        found.append(run("fin-sep-vikram", series)["mu_lat_vikram"])
    assert np.std([each.value for each in found]) == pytest.approx(10e-4, rel=0.25)
    assert 0.85 <= coverage(found, 0.0325) < 1
    noisy = (four_fins(k, noise=1e-3, cv_noise=2e-18) for k in range(30))
    found = [run("fin-sep-split-cv", each, subtract_half_vd=False) for each in noisy]
    given = [each["mu_lat_cv"] for each in found if each["mu_lat_cv"].value]
    assert len(given) >= 28
    assert coverage(given, 0.0325) >= 0.83


def test_separations_refuse_series_that_hide_the_sidewalls():
    wide = [fin(width) for width in FIN_WIDTHS[3:]]
    assert "no wider than" in refusal("fin-sep-dauge", wide, ceff=COX)
    assert "one length" in refusal("fin-sep-dauge", four_fins(), ceff=COX)
    assert "lengths of the narrowest" in refusal("fin-sep-split-cv", four_fins()[1:])
    assert "fin_height" in refusal(
        "fin-sep-dauge", [replace(s, attributes={}) for s in wide], ceff=1
    )
    dark = [fin(width, mu=(0.065, -0.005)) for width in FIN_WIDTHS]
    assert "negative" in values("fin-sep-dauge", dark, ceff=COX)["mu_lat"]


@both
def test_separations_on_the_twin(polarity):
    def measure(width, length=10e-6):
        part = Part("finfet", polarity, 50 * (width + 120e-9), length, fins=50.0)
        facts = {"fin_height": 60e-9, "fins": 50}
        sample = part.sample(part.transfer(), part.cv(), attributes=facts)
        return knowing(sample, rsd=part.truth["rsd"]), part.truth

    fins, truths = zip(*map(measure, (30e-9, 100e-9, 1e-6, 3e-6)), strict=True)
    faces = np.array([np.mean([truth[key] for truth in truths]) for key in ("mu_top", "mu_lat")])
    loss = truths[0]["mu_eff"] / truths[0]["mu0"]
    by_gm = np.array([*values("fin-sep-dauge", fins, ceff=truths[0]["ceff"]).values()]) / faces
    by_mean = values("fin-sep-vikram", [chained(each, "split-cv") for each in fins])
    by_pairs = values("fin-sep-split-cv", [*fins, measure(30e-9, 2e-6)[0]])
    assert by_gm == pytest.approx([0.9, 0.9], abs=0.05)
    assert [*by_mean.values()] == pytest.approx(faces * loss, rel=0.03)
    assert [*by_pairs.values()] == pytest.approx(faces * loss, rel=0.05)


def film(biases=(-6, -4, -2, 0, 2, 4), inverted=(), **more):
    """Case B under a back gate; an inverted back channel adds a current from 0.1 V up."""
    curves = []
    for k, vb in enumerate(biases):
        each = {**more, "seed": more.get("seed", 0) * 10 + k}
        sample = santos(mu=0.03 + 2e-4 * vb, vth=0.35 - 0.01 * vb, **each)
        (curve,) = sample.curves
        back = (vb in inverted) * 0.3 * 0.05 * 0.03 * COX / (1 + np.exp(-(VG - 0.1) / UT))
        columns = {"vg": curve.x, "id": curve["id"] + sample.sign * back}
        curves.append(Curve("transfer", columns, {**curve.bias, "vb": sample.sign * vb}))
    return replace(sample, curves=tuple(curves))


@both
def test_mobility_and_threshold_follow_the_opposite_gate(polarity):
    found = values("mu-vs-opposite-gate", film(polarity=polarity), ceff=COX)
    assert found == pytest.approx({"mu0_y": 0.03, "dmu_dvb": 2e-4, "coupling": -0.01}, rel=2e-3)


def test_curves_with_an_inverted_opposite_interface_give_no_mobility():
    found = run("mu-vs-opposite-gate", film(inverted=(2, 4)), ceff=COX)["dmu_dvb"]
    assert found.value == pytest.approx(2e-4, rel=2e-3)
    assert "2 of 6 curves left out" in found.flags[0]
    assert refusal("mu-vs-opposite-gate", film(inverted=(-2, 0, 2, 4)), ceff=COX)
    assert "span 0 V" in values("mu-vs-opposite-gate", film((-6, -4, -2)), ceff=COX)["mu0_y"]


def test_opposite_gate_sigma_covers_the_truth():
    found = [run("mu-vs-opposite-gate", film(noise=1e-4, seed=k), ceff=COX) for k in range(25)]
    assert coverage([each["dmu_dvb"] for each in found], 2e-4) >= 0.75


@both
def test_opposite_gate_on_the_twin(polarity):
    part = Part("soi", polarity)
    curves = [part.transfer(vb=vb) for vb in (-4, -2, 0, 2, 4, 20)]
    found = run("mu-vs-opposite-gate", part.sample(*curves), ceff=part.truth["ceff"])
    assert found["coupling"].value == pytest.approx(part.truth["coupling"], rel=0.05)
    assert found["mu0_y"].value == pytest.approx(part.truth["mu0"], rel=0.1)
    assert found["dmu_dvb"].value / found["mu0_y"].value == pytest.approx(0.008, rel=0.1)
    assert "1 of 6" in found["coupling"].flags[0]


def in_fields(fields=range(12), seed=0, **more):
    model = {"mu": 0.06, "length": 0.41e-6, "t": 100.0} | more
    return [santos(b=b, seed=100 * seed + k, **model) for k, b in enumerate(fields)]


@both
@pytest.mark.parametrize("rsd", [0, 20])
def test_magnetic_methods_give_the_check_values(polarity, rsd):
    samples = in_fields(rsd=rsd, polarity=polarity)
    found = values("ninv-from-mr", samples, gate=0.85, rsd=rsd, finite_width=False)
    assert found["n_inv"] == pytest.approx(5.383e16, rel=5e-4)
    found = values("mu0-mr-y-function", samples, finite_width=False, **WINDOW)
    assert found["mu0_mr"] == pytest.approx(583.2e-4, rel=1e-3)


def test_magnetic_sigmas_cover_the_truth():
    runs = [in_fields(range(0, 12, 2), k, theta=(0, 0), rsd=20, noise=1e-4) for k in range(25)]
    found = [run("mu0-mr-y-function", each, finite_width=False)["mu0_mr"] for each in runs]
    assert coverage(found, 0.06) >= 0.75
    given = {"gate": 0.85, "rsd": 20, "finite_width": False}
    found = [run("ninv-from-mr", each, **given)["n_inv"] for each in runs]
    assert coverage(found, COX * 0.5 / 1.602177e-19) >= 0.75


@pytest.mark.parametrize("name", ["ninv-from-mr", "mu0-mr-y-function"])
def test_magnetic_methods_refuse(name):
    assert "W/L" in refusal(name, in_fields((0, 4, 8), length=9.91e-6))
    assert "not significant" in refusal(name, in_fields((0, 0.01, 0.02, 0.03), noise=1e-4))
    assert "3 different fields" in refusal(name, in_fields((0, 5, 5, 0)))
    assert "drifted" in refusal(name, [*in_fields((0, 4, 8)), *in_fields([0], mu=0.065)])


def test_magnetic_methods_on_the_twin():
    part, samples = Part(length=0.4e-6), []
    for field in (0.0, 4.0, 8.0, 11.0):
        part.desk.climate.field_t = field
        samples.append(part.sample(part.transfer(), field_t=field))
    truth = part.truth
    given = {"gate": truth["vth"] + 0.5, "rsd": truth["rsd"], "leff": truth["leff"]}
    density = values("ninv-from-mr", samples, **given)["n_inv"]
    assert density == pytest.approx(truth["ceff"] * 0.5 / 1.602177e-19, rel=0.03)
    assert values("mu0-mr-y-function", samples)["mu0_mr"] == pytest.approx(truth["mu0"], rel=0.15)
