from dataclasses import replace

import numpy as np
import pytest

from cell.extract import Estimate
from tests.support.gain_devices import coverage, refusal, run, santos

ID = "mu-magnetoresistance"
FIELDS = (0.0004, 3.001, 5.998, 9.002, 10.999, -0.0007)
TRUE = 0.06 / 1.15
PLAIN = {"gate": 0.85, "finite_width": False}


def at(b, **changes):
    return santos(**{"mu": 0.06, "length": 0.41e-6, "t": 100.0, "b": b, **changes})


def campaign(fields=FIELDS, seed=0, **changes):
    return [at(b, seed=(seed, k), **changes) for k, b in enumerate(fields)]


@pytest.mark.parametrize("polarity", ["n", "p"])
def test_published_case_with_and_without_series_resistance(polarity):
    found = run(ID, campaign(range(12), polarity=polarity), **PLAIN)["mu_mr"]
    assert found.value == pytest.approx(521.7e-4, rel=2e-4)
    assert (found.detail["r_0"], found.detail["r_11"]) == pytest.approx((91.20, 121.24), abs=0.01)
    assert found.detail["r0"] + found.detail["slope"] * 121 == pytest.approx(121.24, abs=0.01)
    loaded = campaign(range(12), rsd=20, polarity=polarity)
    raw = run(ID, loaded, **PLAIN)["mu_mr"]
    assert raw.value == pytest.approx(472.5e-4, rel=2e-4)
    assert "not corrected for series resistance" in raw.flags
    assert run(ID, loaded, rsd="20 ohm", **PLAIN)["mu_mr"].value == pytest.approx(
        521.7e-4, rel=2e-4
    )
    knowing = [replace(sample, known={"rsd": Estimate(20.0)}) for sample in loaded]
    assert run(ID, knowing, **PLAIN)["mu_mr"].value == pytest.approx(521.7e-4, rel=2e-4)


@pytest.mark.parametrize(("aspect", "reads"), [(5, 0.941), (10, 0.971), (24, 0.988)])
def test_width_correction_matches_a_two_dimensional_solution(aspect, reads):
    samples = campaign(length=9.99e-6 / aspect, share=reads**2)
    assert run(ID, samples, gate=0.85)["mu_mr"].value == pytest.approx(TRUE, rel=4e-3)


def test_overdrive_counts_from_the_zero_field_threshold():
    found = run(ID, campaign(), overdrive=0.3)["mu_mr"]
    assert found.detail["vg"] == pytest.approx(0.35 - 0.025 + 0.3, abs=0.003)


def test_it_works_below_threshold():
    found = run(ID, campaign(), gate=0.305, finite_width=False)["mu_mr"]
    assert found.value == pytest.approx(0.06, rel=2e-3)


def test_sigma_covers_the_truth():
    found = [run(ID, campaign(range(12), seed, noise=1e-3), **PLAIN) for seed in range(60)]
    assert 0.85 <= coverage([each["mu_mr"] for each in found], TRUE) < 1
    assert max(abs(each["mu_mr"].value / TRUE - 1) for each in found) < 0.005


def test_drift_at_the_closing_zero_field_refuses():
    drifted = [*campaign(FIELDS[:-1]), at(0.0003, rsd=1.0)]
    assert "drifted by +1.1 %" in refusal(ID, drifted, gate=0.85)
    assert run(ID, drifted, max_drift="2 %")["mu_mr"].detail["drift"] == pytest.approx(
        0.011, abs=1e-3
    )
    assert run(ID, campaign(), rsd=0)["mu_mr"].flags == ()
    assert "drift is unchecked" in run(ID, campaign(FIELDS[:-1]), rsd=0)["mu_mr"].flags[0]


def test_a_failed_sweep_is_left_out_and_flagged():
    samples = campaign()
    samples[2] = replace(samples[2], curves=())
    found = run(ID, samples, rsd=0, **PLAIN)["mu_mr"]
    assert found.value == pytest.approx(TRUE, rel=2e-4)
    assert found.flags == ("1 of 6 measurements left out",)


@pytest.mark.parametrize(
    ("samples", "settings", "reason"),
    [
        (campaign(length=3e-6), {}, "W/L is 3.33"),
        (campaign(share=-0.5), {}, "R falls"),
        (campaign(share=0), {}, "not significant"),
        (campaign(np.linspace(0, 0.1, 6), noise=1e-3), {}, "not significant"),
        ([at(b, share=1 / (1 + b / 5)) for b in range(12)], {}, "curved"),
        (campaign((0.0001, 11.0, 11.001, -0.0002)), {}, "3 different fields"),
        ([at(b, temperature_k=100 + b) for b in FIELDS], {}, "temperature moved"),
        (campaign(), {"rsd": 200}, "no channel resistance"),
        (campaign(), {"overdrive": 1.5}, "outside the usable sweep"),
        ([], {}, "0 of 0"),
    ],
)
def test_refusals(samples, settings, reason):
    assert reason in refusal(ID, samples, **settings)
