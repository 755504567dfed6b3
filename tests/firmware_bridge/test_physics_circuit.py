"""What the twin's sources see, and what counts as harm."""

import numpy as np
import pytest

from firmware_bridge.sim import Lane
from tests.support.physics import PINS, QUIET, Desk, device

DIRECT = tuple(Lane("smu", channel, terminals=(name,)) for name, channel in PINS.items())
SECOND = {"gate": 5, "drain": 6, "source": 3, "body": 4}
OPEN = pytest.approx(0, abs=1e-13)


def two(**desk):
    return Desk(device("long"), device("short", pins=SECOND, length_m=60e-9), **desk)


def alone(name, **fields):
    return Desk(device(name, **fields)).amps(1, 0.05)


def test_the_matrix_chooses_among_devices_that_share_pins():
    desk = two()
    assert desk.amps(1, 0.05) == pytest.approx(alone("long"))
    desk.connect(SECOND)
    assert desk.amps(1, 0.05) == pytest.approx(alone("short", length_m=60e-9))
    desk.connect({**SECOND, "gate": 1})
    assert desk.amps(1, 0.05) < 1e-8
    assert desk.record.violations == []


def test_with_no_matrix_the_cables_end_on_the_placed_device():
    desk = two(lanes=DIRECT)
    assert desk.amps(1, 0.05) == OPEN
    desk.off()
    desk.chuck.place((0, 0), "short")
    assert desk.amps(1, 0.05) == pytest.approx(alone("short", length_m=60e-9))
    assert desk.record.violations == []


def test_the_chucks_site_chooses_the_device():
    desk = Desk(device("long"), device("short", site=1, length_m=60e-9), lanes=DIRECT)
    desk.chuck.separate()
    desk.chuck.move((0, 0), 1)
    assert desk.amps(1, 0.05) == OPEN
    desk.off()
    desk.chuck.contact()
    assert desk.amps(1, 0.05) == pytest.approx(alone("short", length_m=60e-9))


def test_a_packaged_part_stays_in_contact_at_any_temperature():
    desk = Desk(device(), lanes=DIRECT, fixed=True)
    desk.chuck.separate()
    desk.climate.temperature_k = 400.0
    desk.chuck.check()
    assert 1e-5 < desk.amps(1, 0.05) < 0.9 * alone("dut")
    assert desk.record.violations == []


def test_a_floating_source_passes_no_channel_current():
    desk = Desk(device())
    desk.bias(1, 0.05)
    desk.ports["source"].off()
    assert abs(desk.ports["drain"].read(QUIET).current_a) < 1e-8


def test_an_unwired_channel_sees_an_open_circuit():
    port = Desk(device()).circuit.port("smu", 9)
    port.force("voltage", 1.0, 0.1)
    assert port.read(QUIET) == (1.0, OPEN, False)
    port.force("current", -1e-6, 2.0)
    assert port.read(QUIET) == (-2.0, OPEN, True)


@pytest.mark.parametrize(("polarity", "sign"), [("n", 1), ("p", -1)])
def test_compliance_and_current_forcing_land_on_the_output_curve(polarity, sign):
    desk = Desk(device(polarity=polarity))
    amps, drain = desk.amps(sign, sign * 0.2), desk.ports["drain"]
    drain.force("voltage", sign * 1.2, abs(amps))
    assert drain.read(QUIET) == (pytest.approx(sign * 0.2), pytest.approx(amps), True)
    drain.force("current", amps, 1.2)
    assert drain.read(QUIET) == (pytest.approx(sign * 0.2), pytest.approx(amps), False)


@pytest.mark.parametrize(("source_limit", "limited"), [(1e-5, "drain"), (5e-6, "source")])
def test_of_two_channels_in_series_the_tighter_limit_holds(source_limit, limited):
    desk = Desk(device(model={"gate_a_per_m2": 0}))
    desk.bias(1, 0)
    desk.ports["source"].force("voltage", 0, source_limit)
    desk.ports["drain"].force("voltage", 1, 1e-5)
    readings = {name: port.read(QUIET) for name, port in desk.ports.items()}
    assert [name for name, reading in readings.items() if reading.limited] == [limited]
    assert readings["drain"].current_a == pytest.approx(source_limit, rel=1e-5)


def test_a_limit_of_zero_lets_no_current_through():
    desk = Desk(device())
    desk.bias(1, 0)
    desk.ports["drain"].force("voltage", 1, 0)
    assert desk.ports["drain"].read(QUIET) == (pytest.approx(0, abs=1e-5), OPEN, True)


def test_a_short_shares_its_current_by_kirchhoffs_laws():
    desk = Desk(device(defect="short"))
    for port, volts, limit in zip(
        desk.ports.values(), (0, 1.2, 0), (1e-4, 0.02, 0.02), strict=False
    ):
        port.force("voltage", volts, limit)
    gate, drain, source = (desk.ports[name].read(QUIET) for name in ("gate", "drain", "source"))
    assert (gate.limited, drain.limited, source.limited) == (False, True, False)
    assert drain.voltage_v == pytest.approx(0.02 * 2)


def test_every_channel_keeps_its_limit_on_a_short():
    desk = Desk(device(defect="short"))
    limits = {"gate": 1e-6, "drain": 1e-2, "source": 1e-3, "body": 1e-6}
    for (name, limit), volts in zip(limits.items(), (1.2, 1.2, 0, 0), strict=True):
        desk.ports[name].force("voltage", volts, limit)
    amps = {name: port.read(QUIET).current_a for name, port in desk.ports.items()}
    assert all(abs(amps[name]) <= 1.001 * limit for name, limit in limits.items())
    assert sum(amps.values()) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("vg", "nplc", "sigma"), [(1, 1, 1.1e-8), (1, 16, 2.75e-9), (-1, 1, 1e-13)]
)
def test_noise_is_relative_above_a_floor_and_falls_with_integration(vg, nplc, sigma):
    desk = Desk(device())
    desk.bias(vg, 0.05)
    readings = [desk.ports["drain"].read(nplc).current_a for _ in range(500)]
    assert np.std(readings) == pytest.approx(sigma, rel=0.1, abs=0)


def test_a_meter_on_nothing_reads_the_fixture():
    meter = Desk(device()).meter
    meter.apply(0, 0.025, False)
    farads = [meter.read(1e6, 0.1)[0] for _ in range(300)]
    assert np.mean(farads) == pytest.approx(0.2e-12, rel=1e-3, abs=0)
    assert np.std(farads) == pytest.approx(1e-16, rel=0.15, abs=0)


def warm(desk):
    desk.climate.temperature_k += 6
    desk.chuck.separate()


def magnetise(desk):
    desk.climate.spec.lift_for_field, desk.climate.field_t = True, 1.0
    desk.chuck.check()


def land(desk):
    desk.chuck.separate()
    desk.bias(1, 0)
    desk.chuck.contact()


def swing(desk):
    desk.circuit.switch({(5, 1), (6, 2), (6, 3)})
    desk.meter.apply(2.4, 0.05, True)
    assert desk.record.violations == []
    desk.meter.apply(2.4, 0.1, True)


@pytest.mark.parametrize(
    ("act", "harm"),
    [
        (lambda desk: desk.chuck.move((1, 0), 0), "stepped with the probes in contact"),
        (land, "landed under bias"),
        (lambda desk: (desk.bias(1, 0), desk.chuck.separate()), "lifted under bias"),
        (lambda desk: (desk.bias(1, 0), desk.circuit.switch(())), "switched under bias"),
        (lambda d: (d.meter.apply(1, 0, True), d.circuit.switch(())), "switched under bias"),
        (lambda desk: desk.bias(-1.5, 1.5), "dut was biased beyond its rating of 2.5 V"),
        (lambda d: (d.bias(0, 0), d.ports["gate"].force("current", 1e-3, 20)), "beyond its rating"),
        (swing, "beyond its rating"),
        (lambda d: (d.circuit.switch({(1, 1), (2, 1)}), d.bias(1, 0)), "shorted together"),
        (lambda d: (d.circuit.switch({(1, 1), (7, 1)}), d.bias(1, 0)), "shorted together"),
        (warm, "temperature moved over 5 K"),
        (magnetise, "field moved"),
    ],
)
def test_harm_is_noted_without_a_reading(act, harm):
    desk = Desk(device(), dies=((0, 0), (1, 0)))
    act(desk)
    (violation,) = desk.record.violations
    assert harm in violation


def test_an_output_at_zero_is_no_bias():
    desk = Desk(device())
    desk.bias(0, 0)
    desk.meter.apply(1.0, 0.025, False)
    desk.circuit.switch(())
    desk.chuck.separate()
    desk.chuck.contact()
    assert desk.circuit.outputs_on
    assert desk.record.violations == []


@pytest.mark.parametrize(("die", "site"), [((9, 9), 0), ((0, 0), 1)])
def test_a_move_off_the_wafer_is_refused(die, site):
    with pytest.raises(ValueError, match="the wafer has no"):
        Desk(device()).chuck.move(die, site)


def land_again(desk):
    desk.off()
    desk.chuck.separate()
    desk.chuck.contact()


@pytest.mark.parametrize("seed", range(4))
def test_a_bad_contact_lasts_one_touchdown(seed):
    desk = Desk(device(), seed=seed)
    sound = desk.amps(1, 0.05)
    desk.circuit.inject("bad-contact")
    assert np.median([desk.amps(1, 0.05) for _ in range(21)]) < 0.3 * sound
    land_again(desk)
    assert desk.amps(1, 0.05) == pytest.approx(sound)


def test_a_bad_probe_lasts_until_it_is_cleaned():
    desk = Desk(device())
    desk.circuit.inject("bad-probe")
    land_again(desk)
    assert desk.amps(1, 0.05) == OPEN
    desk.circuit.inject("probe-cleaned")
    assert desk.amps(1, 0.05) == pytest.approx(alone("dut"))
