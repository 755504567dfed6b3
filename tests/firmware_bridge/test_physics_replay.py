"""Measured curves, replayed as the twin's devices."""

import numpy as np
import pytest

from cell.formats import read
from cell.formats._names import Hints
from firmware_bridge.sim import MeasuredCurve
from tests.support.physics import Desk, device

SHORT_N = "ihp-sg13g2/nmos/*W10u0_L0u13*"
ARRAY = {"gate": 5, "drain": 6, "source": 3, "body": 4}


def load(measured, pattern):
    records = [read(path, Hints()) for path in sorted(measured.glob(pattern))]
    return tuple(
        MeasuredCurve(c.kind, c.columns, c.bias, record.temperature_k, record.width_m)
        for record in records
        for c in record.curves
    )


def sweep(desk, curve, gates=None):
    gates = curve.columns["vg"] if gates is None else gates
    return np.array([desk.amps(vg, curve.bias["vd"], curve.bias["vb"]) for vg in gates])


@pytest.mark.parametrize(
    ("pattern", "polarity"),
    [
        (f"{SHORT_N}idvg~300K.mdm", "n"),
        ("ihp-sg13g2/pmos/*W10u0_L0u13*idvg~300K.mdm", "p"),
        ("sky130/odd/*8389*", "n"),
        ("sky130/odd/*8405*", "p"),
    ],
)
def test_measured_points_come_back_even_from_dead_and_erratic_devices(measured, pattern, polarity):
    curves = load(measured, pattern)
    desk = Desk(device(polarity=polarity, replay=curves))
    for curve in curves[::2]:
        assert sweep(desk, curve) == pytest.approx(curve.columns["id"], rel=1e-6, abs=6e-14)
    assert desk.truth()["leff"] is None


def test_points_left_out_are_recovered_on_a_rising_curve(measured):
    full = load(measured, f"{SHORT_N}idvg~300K.mdm")[0]
    half = MeasuredCurve("transfer", {k: v[::2] for k, v in full.columns.items()}, full.bias)
    desk = Desk(device(replay=(half,)))
    assert sweep(desk, full)[11:] == pytest.approx(full.columns["id"][11:], rel=0.01)
    assert np.diff(sweep(desk, full, np.linspace(-0.1, 1.5, 400))).min() > 0


def test_between_drain_biases_it_follows_the_separately_measured_output_curves(measured):
    desk = Desk(device(replay=load(measured, f"{SHORT_N}idvg~300K.mdm")))
    outputs = [c for c in load(measured, f"{SHORT_N}idvd~300K.mdm") if not c.bias["vb"]]
    for curve in outputs[1:]:
        amps = [desk.amps(curve.bias["vg"], vd) for vd in curve.columns["vd"][1:25]]
        assert amps == pytest.approx(curve.columns["id"][1:25], rel=0.05)
        assert np.all(np.diff(amps) > -1e-11), "the current may level off, but not fall"
    assert desk.amps(1.2, 0.01) == pytest.approx(desk.amps(1.2, 0.05) / 5, rel=0.08)


def test_the_nearest_temperature_is_chosen(measured):
    desk = Desk(device(replay=load(measured, f"{SHORT_N}idvg~*.mdm")), kelvin=380)
    hot = load(measured, f"{SHORT_N}idvg~398K.mdm")[0]
    assert sweep(desk, hot)[10:] == pytest.approx(hot.columns["id"][10:], rel=1e-4)


@pytest.mark.parametrize("polarity", ["n", "p"])
def test_cgc_is_scaled_to_the_arrays_width(measured, polarity):
    (curve,) = load(measured, f"ihp-sg13g2/{polarity}mos/*Cgds1*")
    desk = Desk(device(polarity=polarity, replay=(curve,), array_pins=ARRAY, array_width_m=960e-6))
    farads, _ = desk.cv(curve.columns["vg"], pins=ARRAY)
    assert farads == pytest.approx(curve.columns["c"] / 100, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("curve", "message"),
    [
        (MeasuredCurve("gummel", {}, {}), "replays transfer and C-V curves, not gummel"),
        (MeasuredCurve("transfer", {"vg": [0, 1], "id": [0, 1]}, {"vd": -1}), "check .* polarity"),
        (MeasuredCurve("transfer", {"vg": [0], "id": [0]}, {"vd": 1}), "two or more values"),
    ],
)
def test_a_curve_that_cannot_be_replayed_is_refused(curve, message):
    with pytest.raises(ValueError, match=message):
        Desk(device(replay=(curve,)))
