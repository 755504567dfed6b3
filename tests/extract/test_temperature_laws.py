from dataclasses import replace

import numpy as np
import pytest

from cell.extract import Estimate
from tests.support.gain_devices import K_OVER_Q, coverage, ihp, refusal, run, santos

ID = "temperature-laws"


def at(t, **changes):
    sample = santos(t=t, mu=0.03 * 300 / t, vth=0.35 - 8e-4 * (t - 300), theta=(0.05, 0), **changes)
    return replace(sample, known={"ss": Estimate(np.log(10) * K_OVER_Q * t)})


@pytest.mark.parametrize(("polarity", "sign"), [("n", 1), ("p", -1)])
def test_known_laws_come_back(polarity, sign):
    kelvins = (77.02, 99.97, 150.01, 200.03, 299.98)
    found = run(ID, [at(t, polarity=polarity, noise=1e-4, seed=int(t)) for t in kelvins])
    assert found["dvth_dt"].value == pytest.approx(-8e-4 * sign, rel=0.01)
    assert found["mu_exponent"].value == pytest.approx(-1, abs=0.02)
    assert found["dss_dt"].value == pytest.approx(59.53e-3 / 300, rel=1e-3)


def test_measurements_in_a_field_are_left_out():
    found = run(ID, [at(t, b=b) for t in (77, 100, 200) for b in (0.0005, 11)])["mu_exponent"]
    assert found.value == pytest.approx(-1, abs=0.02)
    assert found.flags == ("3 of 6 measurements left out",)


def test_named_parameters_are_followed_and_sigma_covers_the_truth():
    rng = np.random.default_rng(1)
    base = [replace(at(t), curves=()) for t in np.linspace(77, 300, 20)]

    def noisy(sample):
        t = sample.temperature_k
        vth, mu = -1e-3 * t + rng.normal(0, 2e-3), t**-1.5 * rng.normal(1, 0.01)
        return replace(sample, known={"vth_cc": Estimate(vth), "mu0": Estimate(mu)})

    found = [run(ID, [*map(noisy, base)], threshold="vth_cc", mobility="mu0") for _ in range(100)]
    assert 0.87 <= coverage([each["dvth_dt"] for each in found], -1e-3) < 1
    assert 0.87 <= coverage([each["mu_exponent"] for each in found], -1.5) < 1


@pytest.mark.parametrize(("kind", "sign"), [("nmos", 1), ("pmos", -1)])
def test_measured_long_devices_follow_phonon_scattering(measured, kind, sign):
    found = run(ID, ihp(measured, f"{kind}/*W10u0_L10u0*idvg*"))
    assert -1e-3 < sign * found["dvth_dt"].value < -0.5e-3
    assert -2 < found["mu_exponent"].value < -1
    assert 1 < found["dss_dt"].value / (np.log(10) * K_OVER_Q) < 1.4


def test_repeats_of_one_setpoint_are_no_trend():
    assert "2 different temperatures" in refusal(ID, [at(t) for t in (299.9, 300.0, 300.1)])
