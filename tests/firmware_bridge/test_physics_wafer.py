"""The twin's wafer: variation, planted defects, truth and refused specs."""

import json
from collections import Counter

import numpy as np
import pytest

from firmware_bridge.sim import Wafer, WaferSpec
from tests.support.physics import Desk, device

DIES = tuple((x, y) for y in range(5) for x in range(13))
DEVICES = tuple(
    device(f"{polarity}_{name}", polarity=polarity, length_m=length)
    for polarity in "np"
    for name, length in (("long", 1e-6), ("short", 60e-9))
)
ARRAY = {"gate": 5, "drain": 6, "source": 3, "body": 4}


def truth(seed, rate=0.03):
    return Wafer(WaferSpec(DIES, DEVICES, rate), seed).truth()


def planted(defect):
    return Desk(device(length_m=60e-9, defect=defect, array_pins=ARRAY, array_width_m=1600e-6))


@pytest.mark.parametrize("seed", range(6))
def test_three_percent_plants_every_defect_far_from_sound_devices(seed):
    rows = truth(seed)
    bad = [row for row in rows if row["defect"]]
    assert sorted(Counter(row["defect"] for row in bad).values()) == [1, 1, 2, 2, 2]
    assert all(row["die"][1] > 0 for row in bad)
    for row in bad:
        sound = [r for r in rows if r["device"] == row["device"] and not r["defect"]]
        if row["defect"] == "vth-shift":
            assert min(abs(row["vth"] - r["vth"]) for r in sound) > 0.15
        if row["defect"] == "short-channel":
            assert row["device"].endswith("short")
            assert min(r["leff"] for r in sound) - row["leff"] > 15e-9


def test_the_seed_alone_decides_the_wafer():
    assert json.dumps(truth(1), allow_nan=False) == json.dumps(truth(1))
    assert truth(1) != truth(2)


def test_neighbours_are_more_alike_than_distant_dies():
    vth = np.array([r["vth"] for r in truth(0, 0) if r["device"] == "n_long"]).reshape(5, 13)
    assert 0.002 < vth.std() < 0.015
    assert np.abs(np.diff(vth)).mean() < 0.6 * np.abs(vth[:, 8:] - vth[:, :-8]).mean()


def test_a_rate_of_one_spares_only_the_first_row():
    assert {tuple(r["die"]) for r in truth(0, 1.0) if not r["defect"]} == set(DIES[:13])


def test_an_open_device_and_its_array_carry_nothing():
    desk = planted("open")
    assert abs(desk.amps(1.2, 1.2)) < 1e-13
    assert desk.cv([1.2], pins=ARRAY)[0] == pytest.approx(0, abs=1e-17)


def test_a_shorted_device_and_its_array_conduct_when_off():
    desk = planted("short")
    assert desk.amps(0, 0.05) > 1e-2
    assert desk.cv([0], pins=ARRAY)[1] > 1e-3


def test_a_leaky_gate_draws_a_hundredfold_but_under_10_ua():
    leaky, sound = planted("leaky-gate"), planted(None)
    for pins in (DEVICES[0].pins, ARRAY):
        leaky.connect(pins)
        sound.connect(pins)
        assert 100 * sound.amps(1.2, 0, at="gate") < leaky.amps(1.2, 0, at="gate") < 10e-6


def test_a_short_channel_shows_in_its_arrays_capacitance():
    short, sound = (
        np.diff(planted(d).cv([-1.2, 1.2], pins=ARRAY)[0]) for d in ("short-channel", None)
    )
    assert (sound - short) / 1600e-6 / 0.0157 == pytest.approx(18e-9, rel=0.01)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"kind": "mosfte"}, "no kind 'mosfte'; did you mean 'mosfet'"),
        ({"model": {"vth": 0.4}}, "no model key 'vth'; did you mean 'vth_v'"),
        ({"defect": "melted"}, "no defect 'melted'; expected open, short"),
        ({"defect": "short-channel"}, "cannot have the defect 'short-channel'"),
        ({"kind": "diode", "defect": "vth-shift"}, "choose from open, short"),
        ({"model": {"tox_m": 0}}, "tox_m must be positive, not 0"),
        ({"model": {"vth_v": float("nan")}}, "vth_v must be finite"),
        ({"model": {"theta1": -1}}, "theta1 must be zero or more"),
        ({"length_m": 10e-9}, "no channel is left"),
        ({"kind": "finfet", "width_m": 50e-9}, "leaves the fins no top"),
        ({"pins": {"gaet": 1}}, "no terminal 'gaet'"),
    ],
)
def test_a_bad_device_is_refused_by_name(fields, message):
    with pytest.raises(ValueError, match=f"^dut: .*{message}"):
        Wafer(WaferSpec(devices=(device(**fields),)), 0)
