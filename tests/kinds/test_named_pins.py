"""A structure has only the facts that its tests need, and a station's cables have any names."""

import re

import pytest

from cell._errors import InputError
from cell.plan import check_offline
from cell.settings import parse_recipe
from harness.daemon import virtual_cell
from harness.stations import quick_recipe, quick_station, station_from
from tests.support import virtual

STATION, RECIPE = quick_station(1), quick_recipe(1)
NUMBERED = re.sub(r"(?m)^(gate|drain|source|body) = (?=\{.*channel = (\d))", r"smu\2 = ", STATION)
DIODE = """
name = "diode"
wafer.dies = [[0, 0]]
tests.forward = { kind = "junction", start = "0 V", stop = "0.9 V", points = 46 }
extract.fit = { method = "diode-sem", tests = "forward", settings.min_current = "1 uA" }
devices.d = { pins = { anode = 20, cathode = 21 }, extract = "fit" }
"""


@virtual
async def test_a_diode_needs_no_polarity_and_no_size():
    diode = '[simulation.devices.d]\nkind = "diode"\npins = { anode = 20, cathode = 21 }\n'
    async with virtual_cell(f"{STATION}\n{diode}") as cell:
        (result,) = await cell.run(DIODE, attributes={"temperature": 300})
    assert result.verdict == "pass"
    assert 1 <= result.parameters["ideality_sem"].value <= 2


@pytest.mark.parametrize(
    ("recipe", "message"),
    [
        (RECIPE.replace('polarity = "n"', ""), "n_long.polarity: is missing, and tests.linear"),
        (RECIPE.replace('length = "1 um"', ""), "n_long.length: .*vth-constant-current needs it"),
        (RECIPE.replace('width = "10 um"', ""), "n_long.width: is missing, and its `array` needs"),
        (
            RECIPE.replace("gate = 5", "gat = 5"),
            "array.pins: no terminal 'gat'; did you mean 'gate'",
        ),
        (RECIPE.replace("body = 4", "bulk = 4"), "n_long.pins: no terminal 'bulk'"),
        (RECIPE.replace('kind = "cgc"', 'knid = "cgc"'), "knid: unknown key; did you mean 'kind'"),
        (RECIPE.replace('kind = "cgc",', ""), "tests.cgc.kind: is missing"),
        (RECIPE.replace('kind = "cgc"', "kind = [1]"), r"tests.cgc.kind: no kind \[1\]"),
        (RECIPE.replace("[tests]", "[tests]\nodd = 3"), "tests.odd: expected a table"),
        (RECIPE.replace(', drain = "50 mV"', ""), "a transfer test needs `drain`"),
        (DIODE.replace("46", "46, gate = 1"), "d.polarity: is missing, and tests.forward needs"),
    ],
    ids=lambda value: value[:30],
)
def test_what_a_recipe_lacks_is_named(recipe, message):
    with pytest.raises(InputError, match=message):
        parse_recipe(recipe, "r")


@virtual
async def test_cables_of_any_name_serve_a_transistor_through_the_matrix():
    assert list(station_from(NUMBERED).wiring.cables())[:2] == ["smu1", "smu2"]
    values = []
    for station in (STATION, NUMBERED):
        async with virtual_cell(station) as cell:
            values.append([r.parameters["vth_cc"].value for r in await cell.run(RECIPE)])
            cell.assert_safe()
    assert values[1] == pytest.approx(values[0], abs=2e-3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\ngate = {", "\ngaet = {", "wiring.gaet: unknown key; did you mean 'gate'"),
        ("\ndrain = {", "\nDrain = {", "wiring.Drain: unknown key; did you mean 'drain'"),
        ("\nground =", "\ngnd =", "wiring.gnd: unknown key; did you mean 'ground'"),
        ("\ngate = {", "\nhi = { chanel = 1,", "wiring.hi.chanel: .*did you mean 'channel'"),
        ("\ndrain = {", "\nbase = {", "base is the same terminal as another one listed"),
        ("gate = 9", "gaet = 9", "simulation.devices.n_short.pins: no terminal 'gaet'"),
    ],
)
def test_a_misspelling_in_a_station_is_not_taken_for_a_name(old, new, message):
    assert old in STATION
    with pytest.raises(InputError, match=message):
        station_from(STATION.replace(old, new, 1))


@virtual
async def test_with_no_matrix_a_cable_must_have_the_name_of_a_pin():
    station = """
    name = "bench"
    limits = { voltage = "2 V", current = "10 mA" }
    instruments.smu = { model = "keithley-2600b", address = "TCPIP::127.0.0.1::5025::SOCKET" }
    wiring = { anode.channel = 1, cathode.channel = 2 }
    """
    recipe = parse_recipe(DIODE, "r")
    assert (await check_offline(station_from(station), recipe, "r")).total == 1
    with pytest.raises(InputError, match="wiring.bulk is no device's pin"):
        await check_offline(station_from(station.replace("cathode", "bulk")), recipe, "r")


def test_the_stored_wiring_keeps_its_keys():
    stored = station_from(STATION).model_dump(mode="json")["wiring"]
    assert list(stored) == ["gate", "drain", "source", "body", "cv_high", "cv_low", "ground"]
    assert list(stored["gate"]) == ["smu", "channel", "input"]
