from dataclasses import replace

import numpy as np
import pytest

from cell.extract import Curve, Sample
from tests.support.gain_devices import coverage, ihp, refusal, run, values

VD = np.linspace(0, 5, 101)
EARLY = "output-conductance-va"


def family(*currents, vd=VD, noise=0.0, seed=0, polarity="n"):
    rng = np.random.default_rng(seed)
    curves = [
        Curve("output", {"vd": vd, "id": i * rng.normal(1, noise, len(vd))}, {"vg": vg})
        for vg, i in enumerate(currents)
    ]
    return Sample(tuple(c.mirrored() if polarity == "p" else c for c in curves), polarity)


def square_law(over, early=75.0):
    inner = np.minimum(VD, over)
    return 1e-4 * (over * inner - inner**2 / 2) * (1 + VD / early)


@pytest.mark.parametrize("polarity", ["n", "p"])
def test_early_voltage_and_its_sigma(polarity):
    currents = [square_law(over) for over in (1, 2, 3)]
    sample = family(*currents, polarity=polarity)
    assert values(EARLY, sample) == pytest.approx({"gds": 2e-4 / 75, "va": 75})
    assert values(EARLY, sample, gate=2)["gds"] == pytest.approx(4.5e-4 / 75)
    noisy = [family(currents[1], noise=3e-4, seed=seed, polarity=polarity) for seed in range(100)]
    assert 0.88 <= coverage([run(EARLY, each)["va"] for each in noisy], 75) < 1


def test_a_slope_within_the_noise_gives_only_the_conductance():
    found = run(EARLY, family(square_law(1, early=1e6), noise=1e-3))
    assert abs(found["gds"].value) < 3 * found["gds"].sigma
    assert "within the noise" in found["va"].reason


def test_ideal_saturation_is_not_taken_for_compliance():
    found = run(EARLY, family(square_law(1, early=np.inf)))
    assert found["gds"].value == pytest.approx(0, abs=1e-15)
    assert "within the noise" in found["va"].reason


def test_a_window_outside_saturation_is_refused():
    assert "not saturated" in refusal(EARLY, family(square_law(6)))
    assert "not saturated" in refusal(EARLY, family(VD / 1e3))
    avalanche = family(square_law(1) * (1 + np.exp((VD - 5.5) / 0.2)))
    assert "avalanche" in refusal(EARLY, avalanche)
    assert values(EARLY, avalanche, stop=3)["va"] == pytest.approx(75, rel=1e-3)
    assert "no output curve" in refusal(EARLY, avalanche, gate=0.4)
    assert "compliance" in refusal(EARLY, family(np.minimum(square_law(4), 3e-4)))


@pytest.mark.parametrize("kind", ["nmos", "pmos"])
def test_measured_conductance_is_the_chord_of_the_curve(measured, kind):
    for sample in ihp(measured, f"{kind}/*idvd*"):
        current = np.abs(sample.curves[2]["id"])
        chord = (current[-1] - current[-9]) / 0.4
        assert values(EARLY, sample)["gds"] == pytest.approx(chord, rel=0.03)
        assert refusal("punch-through", sample)


HIGH = np.linspace(0, 14, 141)
PUNCH = 1e-12 + 1e-7 * (HIGH - 9.1).clip(0) ** 2


@pytest.mark.parametrize(("polarity", "sign"), [("n", 1), ("p", -1)])
def test_punch_through_voltage(polarity, sign):
    sample = family(np.minimum(PUNCH, 2e-6), vd=HIGH, polarity=polarity)
    assert values("punch-through", sample)["v_punch"] == pytest.approx(sign * 9.1, abs=1e-3)
    noisy = [family(PUNCH, vd=HIGH, noise=0.01, seed=k, polarity=polarity) for k in range(100)]
    assert coverage([run("punch-through", each)["v_punch"] for each in noisy], sign * 9.1) >= 0.88


@pytest.mark.parametrize(
    ("current", "reason"),
    [
        (1e-12 + 0 * HIGH, "no onset"),
        (1e-4 * np.tanh(HIGH), "does not hold it off"),
        (1e-9 * HIGH, "square"),
        (1e-14 * np.exp(HIGH), "square"),
        (PUNCH * np.where(HIGH > 13, 0.3, 1), "snapback"),
    ],
)
def test_other_leakage_is_not_punch_through(current, reason):
    assert reason in refusal("punch-through", family(current, vd=HIGH))


def test_a_short_is_dead():
    (curve,) = family(VD * 0 + 1e-3).curves
    shorted = Sample((replace(curve, compliance=VD >= 0),))
    assert run("punch-through", shorted)["v_punch"].dead
