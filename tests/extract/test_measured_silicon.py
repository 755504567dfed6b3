"""The standard parameters on real devices, against an independent reading and the foundry's."""

import csv
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from cell.formats import read_curves
from tests.support.transistors import run

STANDARD = ("vth-constant-current", "vth-gm-max", "subthreshold-swing")
TOLERANCES = {
    "vth_cc": ("vth_cc_v", {"abs": 5e-3}),
    "vth_gm": ("vth_gm_v", {"abs": 15e-3}),
    "gm_max": ("gm_max_s", {"rel": 0.05}),
    "ss": ("ss_v_per_dec", {"rel": 0.10}),
}
# For these two loops the reference reads the second scan's return leg, chosen by microvolts of
# jitter at the turn; we read each scan's first leg. Its swing of the first file is 20 % too large,
# because the next scan's first point is taken for this one's floor.
RETURN_LEGS = ("xray-tft/scan_irrad_20_175149812.dat", "xray-tft/scan_irrad_8_170829156.dat")


@cache
def opened(path):
    return read_curves(path)


def only(folder, pattern):
    (path,) = folder.glob(pattern)
    return opened(path)


def standard(sample):
    return {name: found for method in STANDARD for name, found in run(method, sample).items()}


def sample_of(measured, row):
    whole = opened(measured / row["file"])
    curves = [
        curve
        for curve in whole.curves
        if abs(curve.bias["vd"] - float(row["vd_v"])) < 1e-3
        and abs(curve.bias.get("vb", 0) - float(row["vb_v"] or 0)) < 1e-3
    ]
    curve = curves[1].take(np.arange(111, 222)) if row["file"] in RETURN_LEGS else curves[0]
    width, length = (float(row[key]) if row[key] else None for key in ("w_m", "l_m"))
    return replace(whole, curves=(curve,), width_m=width, length_m=length)


def test_every_row_of_the_reference_agrees_and_every_empty_cell_has_a_reason(measured):
    with (measured / "reference.csv").open() as file:
        rows = list(csv.DictReader(file))
    misses = []
    for row in rows:
        sample = sample_of(measured, row)
        assert sample.polarity == row["polarity"], row["file"]
        found = standard(sample)
        for name, (column, tolerance) in TOLERANCES.items():
            wanted = pytest.approx(float(row[column]), **tolerance) if row[column] else None
            if found[name].value != wanted or not (row[column] or found[name].reason):
                misses.append((row["file"], row["vd_v"], name))
        assert found["gm_max"].flags or "still rising" not in row["note"], row["file"]
    assert len(rows) > 100
    assert misses == [(RETURN_LEGS[0], "0.1", "ss")]


@pytest.mark.parametrize(
    ("module", "dead"),
    [("8389_11_12", True), ("8063_8_9", True), ("8405_11_10", False), ("8407_7_6", False)],
)
def test_no_curve_of_a_dead_or_erratic_device_gives_a_number(measured, module, dead):
    whole = only(measured, f"sky130/odd/*{module}*")
    assert len(whole.curves) == 6
    for curve in whole.curves:
        sample = replace(whole, curves=(curve,))
        for found in (standard(sample) | run("ion-ioff", sample)).values():
            assert (found.value, found.dead) == (None, dead)


def test_the_dead_sky130_device_has_its_gate_in_compliance(measured):
    assert run("gate-leakage-correction", only(measured, "sky130/odd/*8389_11_12*"))["ig"].dead


@pytest.mark.parametrize(
    ("kind", "criterion", "vth", "ion", "ioff", "dibl", "swing"),
    [
        ("nmos", 0.5e-9, (0.488, 0.204, 0.494), 443, -10.4, 42, 81),
        ("pmos", 0.1e-9, (-0.437, -0.341, -0.449), 193, -10.7, 39, 79),
    ],
)
def test_the_foundrys_figures_of_merit(measured, kind, criterion, vth, ion, ioff, dibl, swing):
    sizes = ("W10u0_L0u13", "W10u0_L10u0", "W0u15_L0u13")
    samples = [only(measured, f"ihp-sg13g2/{kind}/*{size}*idvg~300K.mdm") for size in sizes]
    assert [run("vth-gm-max", s)["vth_gm"].value for s in samples] == pytest.approx(vth, abs=2e-3)
    currents = run("ion-ioff", samples[0])
    assert currents["ion"].value / 10e-6 == pytest.approx(ion, abs=1)
    assert np.log10(currents["ioff"].value / 10) == pytest.approx(ioff, abs=0.06)
    lowering = run("dibl-vth-sat", samples[0], current=criterion)["dibl"]
    assert lowering.value * 1e3 == pytest.approx(dibl, abs=1)
    # The foundry reads the swing over one fixed decade, and we over the steepest.
    assert run("subthreshold-swing", samples[0])["ss"].value * 1e3 == pytest.approx(swing, rel=0.05)


@pytest.mark.parametrize(
    ("kind", "number", "drawn", "low", "high"),
    [
        ("nmos", 1, 130e-9, 55, 75),
        ("nmos", 2, 250e-9, 186, 198),
        ("pmos", 1, 130e-9, 68, 81),
        ("pmos", 2, 250e-9, 195, 209),
    ],
)
def test_leff_of_the_ihp_devices(measured, kind, number, drawn, low, high):
    short, long = (only(measured, f"ihp-sg13g2/{kind}/*~Cgds{n}_*") for n in (number, 3))
    sample = replace(short, length_m=drawn, reference=replace(long, length_m=10e-6))
    assert low < run("leff-cv-ratio", sample)["leff"].value * 1e9 < high


def test_ceff_of_the_long_ihp_nmos_is_the_slope_against_length(measured):
    found = run("vth-cv-charge", only(measured, "ihp-sg13g2/nmos/*~Cgds3_*"))
    assert found["ceff"].value == pytest.approx(12.5e-3, rel=0.03)
    assert found["vth_q"].value == pytest.approx(0.204, abs=0.06)


@pytest.mark.parametrize("kind", ["nmos", "pmos"])
def test_the_other_thresholds_lie_near_the_tangents_on_the_long_ihp_devices(measured, kind):
    sample = only(measured, f"ihp-sg13g2/{kind}/*W10u0_L10u0*idvg~300K.mdm")
    tangent = run("vth-gm-max", sample)["vth_gm"].value
    for method, name, within in (
        ("vth-second-derivative", "vth_d2", 0.04),
        ("vth-second-derivative-log", "vth_d2_log", 0.04),
        ("vth-sqrt-id-sat", "vth_sqrt", 0.04),
        ("vth-weak-inversion", "vth_wi", 0.1),
    ):
        assert run(method, sample)[name].value == pytest.approx(tangent, abs=within)
    # The reference's thresholds at 0 and 1.2 V, over the change in sqrt(0.85 V - Vb).
    shift = {"nmos": 0.3121 - 0.204, "pmos": 0.5163 - 0.341}[kind]
    gamma = run("body-effect", sample)["body_factor"].value
    assert gamma == pytest.approx(shift / (2.05**0.5 - 0.85**0.5), rel=0.05)


def test_the_ihp_nmos_has_a_strong_reverse_short_channel_effect(measured):
    samples = [opened(path) for path in sorted(measured.glob("ihp-sg13g2/nmos/*idvg~300K.mdm"))]
    found = run("vth-geometry-trend", samples)
    assert found["vth_rsce"].value == pytest.approx(0.4275 - 0.1552, abs=2e-3)
    assert found["l_vth_peak"].value == pytest.approx(120e-9)
    assert found["vth_narrow"].value == pytest.approx(0.4081 - 0.4069, abs=1e-3)


def test_every_transfer_curve_at_4_k_gives_a_threshold(measured):
    samples = [opened(path) for path in measured.glob("sky130-4k/*IDVG*")]
    assert len(samples) == 7
    for sample in samples:
        assert 0.7 < sample.sign * run("vth-constant-current", sample)["vth_cc"].value < 1.4
