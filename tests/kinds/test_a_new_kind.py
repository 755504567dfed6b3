"""A kind of test is one file: this one forces a current through a four-pin resistor."""

import sys
from dataclasses import replace

import pytest

from cell._errors import InputError
from cell.extract import Estimate, method, methods
from cell.kinds import _kinds
from cell.kinds._registry import kinds
from cell.measure import Fixture, Measurement, measure
from cell.plan import check_offline
from cell.run._view import _longest_sweep
from cell.settings import parse_recipe
from cell.twin import dry_run
from firmware_bridge.roles import Status, Trace
from harness.daemon import virtual_cell
from harness.stations import quick_station, station_from
from tests.support import virtual

KIND = """
from cell._units import Amperes, Volts
from cell.kinds import IvBias, Test
from firmware_bridge.roles import Source


class Kelvin(Test):
    kind: str = "kelvin"
    current: Amperes
    compliance: Volts = 1.0

    @property
    def terminals(self):
        return "force_high", "force_low", "sense_high", "sense_low"

    @property
    def needs_polarity(self):
        return False

    def bias(self, fixed, sign):
        voltmeter = Source(0.0, self.compliance, "current")
        forced = Source(-self.current, self.compliance, "current")
        return IvBias(
            kind=self.kind,
            axis="i",
            sources={"force_high": forced, "sense_high": voltmeter, "sense_low": voltmeter},
            swept="force_high",
            stop=self.current,
            points=2,
            columns={"sense_high": "v_high", "sense_low": "v_low"},
            fixed=fixed,
            rest=Source(0.0, 2 * self.current),
            nplc=1.0,
            delay_s=self.delay,
        )
"""
RECIPE = """
name = "resistors"
wafer.dies = [[0, 0]]
adaptive = {}
contact.gate = "1 V"
tests.reversed = { kind = "kelvin", current = "1 mA" }
extract.r = { method = "kelvin-resistance", tests = "reversed" }

[devices.strip]
pins = { force_high = 2, force_low = 3, sense_high = 1, sense_low = 4 }
extract = "r"
limits.r = { low = "90 mohm", high = "110 mohm" }
"""
STATION = quick_station(1)


@method("kelvin-resistance", parameters={"r": "ohm"}, curves=("kelvin",))
def resistance(sample, settings):
    (curve,) = sample.upright("kelvin")
    drop = curve["v_high"] - curve["v_low"]
    return {"r": Estimate((drop[1] - drop[0]) / (curve.x[1] - curve.x[0]))}


@pytest.fixture(autouse=True)
def _one_more_file(tmp_path, monkeypatch):
    (tmp_path / "_kelvin.py").write_text(KIND)
    monkeypatch.setattr(_kinds, "__path__", [*_kinds.__path__, str(tmp_path)])
    monkeypatch.setitem(methods(), resistance.id, resistance)
    kinds.cache_clear()
    yield
    kinds.cache_clear()
    sys.modules.pop(f"{_kinds.__name__}._kelvin", None)


class Strip:
    """An SMU and a matrix, on 0.1 ohm behind leads of 2 ohm and a thermal voltage of 30 uV."""

    def __init__(self, wiring):
        self.inputs = {cable.channel: cable.input for cable in wiring.cables().values()}
        self.ground, self.pins = wiring.ground, {}

    async def route(self, crosspoints):
        self.pins = dict(crosspoints)

    async def off(self):
        pass

    async def sweep(self, sweep):
        at = {self.pins[self.inputs[channel]]: channel for channel in sweep.sources}
        assert (self.pins[self.ground], sweep.swept) == (3, at[2])
        assert {source.mode for source in sweep.sources.values()} == {"current"}
        volts = {at[1]: lambda i: 2.1 * i + 30e-6, at[4]: lambda i: 2.0 * i}
        good = [Status.GOOD] * sweep.points
        return {c: Trace([*map(volts[c], sweep.levels())], good) for c in sweep.measured}


@virtual
async def test_it_is_checked_routed_and_measured_on_a_station_wired_for_transistors():
    station, recipe = station_from(STATION), parse_recipe(RECIPE, "r")
    assert (await check_offline(station, recipe, "r")).total == 1
    strip, taken = Strip(station.wiring), Measurement()
    await measure(Fixture(station.wiring, {"smu": strip}, None, strip), recipe, "strip", taken)
    (curve,) = taken.curves["reversed"]
    assert curve.x.tolist() == [-1e-3, 1e-3]
    assert curve["v_high"] - curve["v_low"] == pytest.approx([-70e-6, 130e-6])


@virtual
async def test_the_daemon_runs_it_on_real_drivers_and_its_curves_come_back():
    async with virtual_cell(STATION) as cell:
        await cell.run(RECIPE.replace("1 mA", "10 nA"))
        (result,) = cell.results(curves=True)
        cell.assert_safe()
    (curve,) = result.curves["reversed"]
    assert (curve.kind, curve.x.tolist()) == ("kelvin", [-1e-8, 1e-8])
    assert list(curve.take([0]).columns) == ["i", "v_high", "v_low"]
    assert result.parameters["r"].method == "kelvin-resistance"
    assert _longest_sweep({"reversed": (replace(curve, compliance=None, suspect=None),)}) is None
    assert (await dry_run(station_from(STATION), RECIPE, "r")).ok


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("current =", "curent =", "tests.reversed.curent: unknown key; did you mean 'current'"),
        (', current = "1 mA"', "", "a kelvin test needs `current`"),
        ('"1 mA"', '"1 mA", points = 3', "a kelvin test takes no `points`"),
        ('"1 mA"', '"1 mV"', "tests.reversed.current: expected a value in A"),
        ('"kelvin",', '"kelvn",', "tests.reversed.kind: no kind 'kelvn'; did you mean 'kelvin'"),
        ("sense_low", "sense_lo", "pins: no terminal 'sense_lo'; did you mean 'sense_low'"),
        (", sense_low = 4", "", "tests.reversed on strip: the device has no sense_low pin"),
        ('"1 mA"', '"1 A"', "force_high bias of 1 A is above the station's limit"),
        ('"1 mA"', '"1 mA", compliance = "9 V"', "compliance of 9 V is above the station's limit"),
    ],
)
@virtual
async def test_it_gets_the_checks_of_every_other_kind(old, new, message):
    with pytest.raises(InputError, match=message):
        await check_offline(station_from(STATION), parse_recipe(RECIPE.replace(old, new), "r"), "r")
