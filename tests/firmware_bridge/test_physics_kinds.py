"""The twin's fins, SOI films, diodes and bipolars."""

import numpy as np
import pytest

from tests.support.physics import QUIET, Desk, device

UT = 0.025852
IDEAL = {"theta1": 0, "theta2": 0, "rsd_ohm_m": 0}


def gm(desk, vg, vb=0.0):
    low, high = desk.transfer([vg - 0.005, vg + 0.005], 0.01, vb)
    return (high - low) / 0.01


@pytest.mark.parametrize("fin_width", [50e-9, 1e-6])
def test_a_fin_conducts_on_its_top_and_both_sidewalls(fin_width):
    girth = 5 * (fin_width + 120e-9)
    desk = Desk(device(kind="finfet", width_m=girth, length_m=10e-6, model={"fins": 5, **IDEAL}))
    true = desk.truth()
    faces = 5 * (true["mu_top"] * fin_width + true["mu_lat"] * 120e-9)
    assert gm(desk, 1.0) == pytest.approx(faces * true["ceff"] * 0.01 / true["leff"], rel=1e-3)
    assert true["mu_lat"] < 0.6 * true["mu_top"]


def test_holes_prefer_the_sidewalls():
    true = Desk(device(kind="finfet", polarity="p")).truth()
    assert true["mu_lat"] > 1.5 * true["mu_top"]


def test_the_back_gate_moves_the_threshold_as_lim_and_fossum_say():
    desk = Desk(device(kind="soi", model={"tox_m": 1.5e-9, "mu_per_back_v": 0, **IDEAL}))
    lost = desk.transfer([1.0], 0.01, 0) - desk.transfer([1.0], 0.01, -10)
    assert lost[0] / gm(desk, 1.0) / 10 == pytest.approx(10.16e-3, rel=0.01)
    assert desk.record.violations == []


def test_soi_mobility_rises_out_of_accumulation_and_a_back_channel_opens():
    desk = Desk(device(kind="soi", model=IDEAL))
    assert gm(desk, 1.2, -20) < 0.9 * gm(desk, 1.2, 0) < 0.9 * gm(desk, 1.2, 5)
    true = desk.truth()
    back = np.diff([desk.transfer([0.0], 0.01, vb)[0] for vb in (40, 41)])[0]
    box = 3.9 * 8.854e-12 / 145e-9
    assert back == pytest.approx(true["mu_back"] * box * 10e-6 / true["leff"] * 0.01, rel=0.01)


@pytest.mark.parametrize("polarity", ["n", "p"])
def test_a_diode_obeys_two_exponentials_behind_its_resistance(polarity):
    desk = Desk(device(kind="diode", polarity=polarity))
    true = desk.truth()
    for volts in (-1.0, 0.1, 0.5, 0.8, 1.1):
        amps = desk.amps(0, volts)
        inner = volts - 10 * amps
        law = true["i_diffusion"] * np.expm1(inner / UT) + inner / 1e11
        assert amps == pytest.approx(law + 1e-12 * np.expm1(inner / 1.8 / UT), rel=0.003, abs=0)


def test_a_diodes_forward_voltage_falls_about_2_mv_per_kelvin():
    volts = []
    for kelvin in (4, 300, 350):
        desk = Desk(device(kind="diode"), kelvin=kelvin)
        desk.bias(0, 0)
        desk.ports["drain"].force("current", 1e-5, 2)
        volts.append(desk.ports["drain"].read(QUIET).voltage_v)
    assert volts[0] == pytest.approx(1.15, abs=0.05)
    assert (volts[2] - volts[1]) / 50 == pytest.approx(-2e-3, rel=0.1)


def test_a_gate_that_depletes_the_surface_adds_recombination():
    desk = Desk(device(kind="gated-diode"))
    assert desk.amps(1.2, 0.3) / desk.amps(-1.2, 0.3) == pytest.approx(5, rel=0.03)


@pytest.mark.parametrize(("polarity", "sign"), [("n", 1), ("p", -1)])
def test_forced_base_current_shows_gain_early_voltage_and_base_resistance(polarity, sign):
    desk = Desk(device(kind="bjt", polarity=polarity))
    true, base = desk.truth(), desk.ports["gate"]

    def point(ib, vce):
        desk.bias(0, sign * vce)
        base.force("current", sign * ib, 1.5)
        return sign * base.read(QUIET).voltage_v, sign * desk.ports["drain"].read(QUIET).current_a

    (vbe, ic), (_, further), (harder, more) = point(1e-5, 0.8), point(1e-5, 1.8), point(1e-4, 0.8)
    assert ic / 1e-5 == pytest.approx(true["gain"], rel=0.005)
    assert ic / (further - ic) == pytest.approx(true["early_v"], rel=0.005)
    assert (harder - vbe - UT * np.log(more / ic)) / 9e-5 == pytest.approx(true["rb"], rel=0.01)
    assert point(1e-5, 0.05)[1] < 0.2 * ic


def test_a_bipolar_holds_base_current_while_its_collector_is_in_compliance():
    desk = Desk(device(kind="bjt"))
    desk.bias(0, 0)
    desk.ports["gate"].force("current", 1e-4, 1.5)
    desk.ports["drain"].force("voltage", 2.0, 1e-3)
    base, collector, emitter = (desk.ports[t].read(QUIET) for t in ("gate", "drain", "source"))
    assert (base.limited, collector.limited) == (False, True)
    assert 0.02 < collector.voltage_v < 0.2
    assert emitter.current_a == pytest.approx(-1.1e-3, rel=1e-5)
