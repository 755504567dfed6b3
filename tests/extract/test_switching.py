"""Swing, DIBL, on and off currents, gate leakage, and the telling of dead devices."""

import numpy as np
import pytest

from cell.extract import Curve, Sample
from tests.support.transistors import (
    GATE_A,
    UT,
    coverage,
    current_a,
    current_f2,
    curve,
    device,
    device_a,
    run,
)

BOTH = pytest.mark.parametrize("polarity", "np")
WHITE = np.random.default_rng(1).standard_normal(151)
EVERYWHERE = np.ones(151, bool)


def short_channel(polarity="n", dibl=0.08, vd=0.1, noise=0.0, rng=None):
    curves = []
    for drain in (vd, 1.2):
        current = current_f2(GATE_A, drain, 6e-3, vth=0.45 - dibl * drain)
        if noise:
            current *= 1 + noise * rng.standard_normal(151)
        curves.append(curve(GATE_A, current, drain))
    return device(*curves, polarity=polarity)


@BOTH
def test_the_swing_is_the_models_under_a_noise_floor(polarity):
    data = device(
        curve(GATE_A, current_a() * (1 + 1e-3 * WHITE) + 1e-13 * WHITE), polarity=polarity
    )
    assert run("ss-min", data)["ss"].value == pytest.approx(1.35 * UT * np.log(10), rel=5e-3)


@pytest.mark.parametrize("start", [-0.3, -0.1, 0.05])
def test_the_floors_noise_gives_no_low_swing_however_little_of_it_shows(start):
    rng, vg = np.random.default_rng(0), np.arange(start, 1.5, 0.015)
    noisy = (current_a(vg) + 1e-11 * rng.standard_normal(len(vg)) for _ in range(100))
    swings = [run("ss-min", device(curve(vg, current)))["ss"].value for current in noisy]
    assert swings == pytest.approx([1.35 * UT * np.log(10)] * 100, rel=0.012)


def test_the_swing_needs_a_decade_above_the_floor():
    data = device(curve(GATE_A, current_a() + 5e-9 * WHITE))
    assert "no clean decade" in run("subthreshold-swing", data)["ss"].reason


def test_a_swing_under_the_thermal_limit_is_flagged():
    data = device(curve(GATE_A, current_a()), temperature=450)
    assert "thermal limit" in run("subthreshold-swing", data)["ss"].flags[0]


@BOTH
def test_dibl_is_the_models(polarity):
    found = run("dibl-vth-sat", short_channel(polarity), current="1 nA")
    saturated = device(short_channel().curves[1], polarity=polarity)
    assert found["dibl"].value == pytest.approx(0.08, abs=2e-3)
    assert (
        found["vth_sat"]
        == run("dibl-charge-sharing", short_channel(polarity), current=1e-9)["vth_sat"]
    )
    assert (
        found["vth_sat"].value
        == run("vth-constant-current", saturated, current=1e-9)["vth_cc"].value
    )


def test_the_false_dibl_of_a_10_mv_drain_bias_can_be_removed():
    data = short_channel(dibl=0, vd=0.01)
    plain = run("dibl-vth-sat", data, current="0.1 nA")["dibl"].value
    corrected = run("dibl-vth-sat", data, current="0.1 nA", correct_low_vd=True)["dibl"].value
    assert plain * 1.19 == pytest.approx(0.040, abs=2e-3)
    assert corrected == pytest.approx(0, abs=1e-3)


def test_dibls_sigma_covers_the_noiseless_value():
    rng = np.random.default_rng(2)
    found = [run("dibl-vth-sat", short_channel(noise=1e-3, rng=rng))["dibl"] for _ in range(200)]
    assert 0.85 < coverage(found, run("dibl-vth-sat", short_channel())["dibl"].value) < 0.995


def test_dibl_needs_two_curves_at_one_body_bias():
    linear, saturated = short_channel().curves
    assert "saturated" in run("dibl-vth-sat", device(linear))["dibl"].reason
    biased = curve(GATE_A, saturated["id"], vd=1.2, vb=-1)
    assert "body biases" in run("dibl-vth-sat", device(linear, biased))["dibl"].reason


@BOTH
def test_on_and_off_currents_are_magnitudes_at_the_supply_and_at_zero(polarity):
    def truth(vg):
        return pytest.approx(current_f2(vg, 1.2, 6e-3, vth=0.45 - 0.08 * 1.2), rel=1e-3, abs=0)

    found = run("ion-ioff", short_channel(polarity))
    assert (found["ion"].value, found["ioff"].value) == (truth(1.2), truth(0))
    assert found["ion"].flags == found["ioff"].flags == ()
    found = run("ion-ioff", short_channel(polarity), vg_on="1.005 V", vg_off="55 mV")
    assert (found["ion"].value, found["ioff"].value) == (truth(1.005), truth(0.055))


def test_an_off_current_in_the_noise_is_an_honest_upper_bound():
    rng = np.random.default_rng(3)
    true = current_f2(GATE_A, 1.2, 6e-3, vth=0.7) + 1e-12
    curves = (curve(GATE_A, true + 1e-12 * rng.standard_normal(151), 1.2) for _ in range(200))
    found = [run("ion-ioff", device(each))["ioff"] for each in curves]
    values = np.array([each.value for each in found])
    assert np.mean(values > 1e-12) > 0.98
    assert values.max() < 1.5e-11
    assert np.mean([bool(each.flags) for each in found]) > 0.85


def test_an_on_current_in_compliance_or_beyond_the_sweep_is_refused():
    current = short_channel().curves[1]["id"]
    clamped = curve(GATE_A, np.minimum(current, 1e-3), 1.2, compliance=current > 1e-3)
    assert "no trusted point" in run("ion-ioff", device(clamped))["ion"].reason
    assert "no trusted point" in run("ion-ioff", short_channel(), vg_on=2)["ion"].reason


def test_two_spot_readings_give_the_on_and_off_currents():
    found = run("ion-ioff", device(curve([1.2, 0], [5e-4, 2e-10], 1.2), polarity="p"))
    assert (found["ion"].value, found["ioff"].value) == (5e-4, 2e-10)


@BOTH
def test_gate_leakage_is_reported_and_leaves_the_threshold_alone(polarity):
    leak = 2e-6 * GATE_A**3
    data = curve(GATE_A, current_a() - leak / 2, **{"is": -current_a() - leak / 2})
    leaky = device(data, polarity=polarity)
    assert run("gate-leakage-correction", leaky)["ig"].value == pytest.approx(2e-6 * 1.5**3)
    for name, value in run("vth-gm-max", device_a(polarity)).items():
        assert run("vth-gm-max", leaky)[name].value == pytest.approx(value.value, rel=1e-9)


def test_a_source_that_read_nothing_does_not_halve_the_current():
    data = device(curve(GATE_A, current_a(), **{"is": 1e-13 * WHITE}))
    assert run("vth-gm-max", data)["gm_max"].value == pytest.approx(4.679e-5, rel=1e-3)


def test_a_gate_in_compliance_is_dead_and_a_drain_in_compliance_is_not():
    late = GATE_A > 1
    gate = curve(GATE_A, current_a(), compliance=late, ig=np.minimum(GATE_A, 1) * 1e-4)
    drain = curve(GATE_A, current_a(np.minimum(GATE_A, 1)), compliance=late, ig=GATE_A * 1e-10)
    assert run("gate-leakage-correction", device(gate))["ig"].dead
    assert run("gate-leakage-correction", device(drain))["ig"].value == pytest.approx(
        1.5e-10, abs=1e-16
    )


def test_a_gate_that_breaks_down_on_the_last_point_gives_no_number():
    last = GATE_A > 1.495
    data = curve(GATE_A, current_a(), compliance=last, ig=np.where(last, 1e-3, 1e-12))
    assert "compliance" in run("gate-leakage-correction", device(data))["ig"].reason


def test_gate_leakage_needs_a_second_current():
    assert "gate or the source" in run("gate-leakage-correction", device_a())["ig"].reason


@BOTH
@pytest.mark.parametrize(
    ("data", "reason", "dead"),
    [
        (curve(GATE_A, 1e-12 * WHITE), "open", True),
        (curve(GATE_A, 0 * WHITE), "open", True),
        (curve(GATE_A, 1e-11 + 1e-13 * WHITE), "open", True),
        (curve(GATE_A, 1e-2 + 0 * WHITE, compliance=EVERYWHERE), "short", True),
        (curve(GATE_A, 1e-3 * (1 + 1e-3 * WHITE)), "never turns off", True),
        (curve(GATE_A, current_a() + 1e-5), "never turns off", True),
        (curve(GATE_A, current_a() * np.where(WHITE > 1.5, 0.1, 1)), "erratic", False),
        (curve(GATE_A, 1e-5 * WHITE), "", False),
        (curve(GATE_A, -current_a()), "backwards", False),
        (curve(GATE_A, current_a(), vd=-0.01), "does not suit", False),
        (curve(GATE_A, 1e-12 * WHITE, vd=0), "does not suit", False),
        (curve(GATE_A[:3], current_a()[:3]), "only 3 usable", False),
    ],
)
def test_a_bad_device_is_dead_and_a_bad_measurement_is_not(polarity, data, reason, dead):
    for method in ("vth-constant-current", "vth-gm-max", "subthreshold-swing"):
        for found in run(method, device(data, polarity=polarity)).values():
            assert (found.value, found.dead) == (None, dead)
            assert reason in found.reason


def test_a_sweep_of_the_on_state_only_is_no_dead_device():
    data = Sample((Curve("transfer", {"vg": GATE_A[50:], "id": current_a()[50:]}, {"vd": 0.01}),))
    assert run("vth-gm-max", data)["vth_gm"].value == pytest.approx(0.4262, abs=1e-4)


@pytest.mark.parametrize("points", [26, 101, 1501])
def test_no_good_device_is_refused_at_any_step_or_floor(points):
    rng = np.random.default_rng(points)
    vg = np.linspace(-0.3, 1.2, points)
    for floor in np.logspace(-14, -9, 40):
        gidl = 1e-10 * np.exp(-vg / 0.1)
        noise = rng.standard_normal((2, points))
        current = (current_a(vg) + gidl) * (1 + 3e-3 * noise[0]) + floor * noise[1]
        data = device(curve(vg, current))
        assert run("vth-constant-current", data)["vth_cc"].value == pytest.approx(0.4816, abs=5e-3)
        assert run("vth-gm-max", data)["gm_max"].value == pytest.approx(4.679e-5, rel=0.08)
