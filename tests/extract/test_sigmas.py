"""Sigmas that come from a shared fit or from a method's inputs, for nMOS and pMOS alike."""

from dataclasses import replace

import numpy as np
import pytest

from cell.extract import Estimate, Sample
from tests.extract.test_mobility import COX, FIN_WIDTHS, fin
from tests.support.gain_devices import (
    bakhtiar,
    chained,
    coverage,
    fleury,
    ihp,
    knowing,
    refusal,
    run,
    values,
)
from tests.support.transistors import device_b

SIZES = np.geomspace(0.2e-6, 5e-6, 8)


def widths(spread, polarity):
    for width in SIZES:
        yield knowing(Sample((), polarity, width, 1e-5), beta=20 * (width - 5e-8) * spread())


def capacitances(spread, polarity):
    for length in SIZES:
        c_int = 1e-5 * 0.0157 * (length - 1e-8) * spread()
        yield knowing(Sample((), polarity, 1e-5, length), c_int=c_int)


def thetas(spread, polarity):
    for beta in np.linspace(1e-3, 8e-3, 8):
        theta1, theta2 = 110 * beta + 0.3 * spread(), -20 * beta + 0.2 * spread()
        yield knowing(Sample((), polarity), beta=beta, theta1=theta1, theta2=theta2)


def peaks_by_length(spread, polarity):
    for length in SIZES * 5:
        yield bakhtiar(length, rsd=0, mu=0.042 * spread(), polarity=polarity)


def peaks_by_width(spread, polarity):
    for width in SIZES * 2:
        yield bakhtiar(25e-6, width, rsd=0, mu=0.042 * spread(), polarity=polarity)


def fins(spread, polarity):
    for width in FIN_WIDTHS[:8]:
        sample = fin(width, mu=np.array([0.065, 0.0325]) * spread(), polarity=polarity)
        yield knowing(sample, ceff=COX)


def resistances(spread, polarity):
    for length in SIZES / 2:
        sample = fleury(beta=5e-10 / length * spread(), polarity=polarity)
        yield knowing(sample, vth_xi=sample.sign * 0.45, leff=length)


def velocities(spread, polarity):
    for kelvin in np.linspace(230, 410, 8):
        v_lim = 1e5 * spread() - 80 * (kelvin - 300)
        yield knowing(Sample((), polarity, temperature_k=kelvin), v_lim=v_lim)


@pytest.mark.parametrize(
    ("name", "series", "truths"),
    [
        ("delta-w-k", widths, {"dw_k": 5e-8}),
        ("leff-cv-constant-dl", capacitances, {"dl_cv": 1e-8, "ceff_dl": 0.0157}),
        ("rsd-theta-beta", thetas, {"rsd_theta": 110, "drsd_dvg": -20}),
        ("delta-l-inverse-gm", peaks_by_length, {"dl_gm": 104e-9}),
        ("delta-w-gm", peaks_by_width, {"dw_gm": 253e-9}),
        ("fin-sep-dauge", fins, {"mu_top": 0.065, "mu_lat": 0.0325}),
        ("rsd-rtot-length", resistances, {"rsd_length": 110}),
        ("limiting-velocity-temperature", velocities, {"dvlim_dt": -80}),
    ],
)
def test_a_fits_sigmas_cover_one_percent_of_scatter(name, series, truths):
    rng = np.random.default_rng(0)
    lots = [[*series(lambda: rng.normal(1, 0.01), polarity)] for polarity in "np" * 40]
    found = [run(name, lot) for lot in lots]
    # With eight points, two sigma is Student's 91 %.
    for parameter, truth in truths.items():
        assert 0.8 < coverage([each[parameter] for each in found], truth) < 0.99
    assert "needed" in refusal(name, lots[0][:2])


def test_the_sigma_of_the_intrinsic_capacitance_covers_the_meters_noise():
    rng = np.random.default_rng(0)
    noisy = (device_b(40e-9, polarity, noise=5e-15, rng=rng) for polarity in "np" * 30)
    found = [run("cv-parasitic-removal", sample)["c_int"] for sample in noisy]
    assert coverage(found, 1.1773e-12) > 0.85


def test_the_sigmas_of_a_drift_cover_the_noise_of_both_runs():
    def measure(seed, polarity, noise=1e-3, **model):
        sample = fleury(noise=noise, seed=seed, polarity=polarity, length_m=4e-8, **model)
        return chained(chained(sample, "vth-constant-current"), "vth-gm-max")

    for first, polarity in enumerate("np"):
        found = []
        for seed in range(first, 80, 2):
            before = measure((seed, 0), polarity)
            after = measure((seed, 1), polarity, vth=0.4, reference=before)
            found.append(run("dose-protocol", after))
        shift = -0.05 * before.sign
        for key, truth in (("delta_vth_cc", shift), ("delta_vth_gm", shift), ("delta_gm_max", 0)):
            assert coverage([each[key] for each in found], truth) >= 0.85


def test_a_drift_has_no_sigma_where_one_run_states_none():
    after = replace(knowing(vth_cc=Estimate(0.4, 1e-4)), reference=knowing(vth_cc=0.45))
    assert run("dose-protocol", after)["delta_vth_cc"].sigma is None


def test_the_sigmas_of_inputs_carry_into_the_mobility_and_the_overlap():
    rng, found = np.random.default_rng(0), []
    truths = {"beta": 6e-3, "leff": 40e-9, "ceff": 0.0157}
    for polarity in "np" * 40:
        known = {key: Estimate(x * rng.normal(1, 0.02), 0.02 * x) for key, x in truths.items()}
        sample = Sample((), polarity, 1e-6, 50e-9, known=known, attributes={"gate_length": 47e-9})
        found.append(run("mobility-low-field", sample) | run("overlap-length", sample))
    assert coverage([each["mu0"] for each in found], 0.01529) > 0.88
    assert coverage([each["lov"] for each in found], 7e-9) > 0.88


@pytest.mark.parametrize(
    ("name", "settings"),
    [("theta-sqrt-gm", {}), ("mu-gm-max", {"ceff": 0.0157}), ("rsd-deembed", {"rsd": 110})],
)
def test_sigmas_from_one_curve_cover_its_noiseless_values(name, settings):
    clean = run(name, fleury(theta2=0, length_m=1e-6), **settings)
    noisy = (
        fleury(theta2=0, length_m=1e-6, noise=1e-4, seed=seed, polarity=polarity)
        for seed, polarity in enumerate("np" * 50)
    )
    found = [run(name, sample, **settings) for sample in noisy]
    stated = [parameter for parameter, estimate in found[0].items() if estimate.sigma]
    assert stated
    for parameter in stated:
        assert coverage([each[parameter] for each in found], clean[parameter].value) > 0.8


@pytest.mark.parametrize("kind", ["nmos", "pmos"])
def test_the_trap_bound_of_the_long_ihp_devices(measured, kind):
    (sample,) = ihp(measured, f"{kind}/*W10u0_L10u0*idvg~300K*")
    sample = replace(sample, known=run("subthreshold-swing", sample))
    # The body's depletion, some 1.5 to 2.5 fF/um^2 at the doping that C-V finds, counts as traps.
    assert 0.5e16 < values("dit-from-ss", sample, ceff=12.5e-3)["dit"] < 2.5e16
