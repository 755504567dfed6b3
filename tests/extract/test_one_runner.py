"""The daemon, `cell extract` and Python give the same numbers for the same curves."""

from dataclasses import replace

import pytest

import cell
from cell.extract import extract
from cell.extract._methods import _switching
from cell.settings import parse_recipe
from firmware_bridge.sim import run_virtual
from harness.daemon import virtual_cell
from harness.stations import LAYOUTS, quick_station, row
from tests.support.chains import json_lines, values, within
from tests.support.transistors import GATE_A, current_a, device_a

THIRD = """
polarity = "n"
width = "10 um"
length = "150 nm"
pins = { gate = 21, drain = 22, source = 23, body = 24 }
"""
RECIPE = f"""
name = "three ways"
wafer.dies = {row(1)}
[tests]
linear = {{ kind = "transfer", start = 0, stop = 1.4, points = 57, drain = "10 mV", nplc = 10 }}
cgc = {{ kind = "cgc", start = -1.25, stop = 1.35, points = 53 }}
[extract]
cc = {{ method = "vth-constant-current", tests = "linear", settings = {{ current = "40 nA" }} }}
xi = {{ method = "xi-function", tests = "linear", settings = {{ start = "0.3 V" }} }}
leff = {{ method = "leff-cv-ratio", tests = "cgc" }}
mu0 = {{ method = "mobility-low-field", settings = {{ ceff = 0.015 }} }}
[devices.n_long]{LAYOUTS["n_long"]}reference = "n_long"
extract = ["cc", "xi", "leff", "mu0"]
[devices.n_short]{LAYOUTS["n_short"]}reference = "n_long"
extract = ["cc", "xi", "leff", "mu0"]
[devices.n_150]{THIRD}extract = ["cc", "xi"]
[groups.rsd]
method = "rsd-rtot-inv-beta"
devices = ["n_long", "n_short", "n_150"]
tests = "linear"
"""
SETTINGS = {"current": "40 nA", "start": "0.3 V"}


@pytest.fixture(scope="module")
def daemon():
    async def run():
        async with virtual_cell(quick_station(1) + "\n[simulation.devices.n_150]" + THIRD) as cell:
            await cell.run(RECIPE)
            return {result.device: result for result in cell.results(curves=True)}

    return run_virtual(run()), parse_recipe(RECIPE, "recipe").devices


def saved(folder, daemon, name, test):
    """A device's curve as a file that states its geometry. A C-V curve is the array's."""
    results, devices = daemon
    (curve,), device = results[name].curves[test], devices[name]
    width = device.array.width if test == "cgc" and device.array else device.width
    columns = {"cgc" if key == "c" else key: data.tolist() for key, data in curve.columns.items()}
    titles = [f"W = {width * 1e6:.12g} um", f"L = {device.length * 1e9:.12g} nm"]
    titles += ["Vd = 10 mV"] * (test == "linear")
    rows = (",".join(map(repr, point)) for point in zip(*columns.values(), strict=True))
    path = folder / f"{name}_{test}.csv"
    path.write_text("\n".join([*titles, ",".join(columns), *rows, ""]))
    return path


def by_command(files, methods, settings):
    flags = [f"--method={name}" for name in methods] + [
        f"--set={k}={v}" for k, v in settings.items()
    ]
    found = {}
    for line in json_lines("extract", *files, *flags):
        own = found.setdefault(line["file"], {})
        own |= {name: parameter["value"] for name, parameter in line["parameters"].items()}
    return found


def by_python(data, methods, settings):
    return {name: found.value for name, found in extract(data, *methods, **settings).items()}


def test_a_chain_with_a_reference_and_an_array_gives_the_same_numbers(daemon, tmp_path):
    methods = ("leff-cv-ratio", "vth-constant-current", "xi-function", "mobility-low-field")
    settings = SETTINGS | {"ceff": 0.015}
    wanted = (("n_short", "linear"), ("n_short", "cgc"), ("n_long", "cgc"))
    files = [saved(tmp_path, daemon, *which) for which in wanted]
    stored = values(daemon[0]["n_short"])
    assert None not in stored.values()

    printed = by_command(files, methods, settings)
    assert printed[str(files[0])] | {"leff": printed[str(files[1])]["leff"]} == within(stored, 1e-9)

    linear, array, long = map(cell.read_curves, files)
    known = extract(replace(array, reference=long), methods[0])
    computed = by_python(replace(linear, known=known), methods[1:], settings)
    assert computed | {"leff": known["leff"].value} == within(stored, 1e-9)


def test_a_fit_across_devices_gives_the_same_number(daemon, tmp_path):
    methods = ("vth-constant-current", "xi-function", "rsd-rtot-inv-beta")
    files = [saved(tmp_path, daemon, name, "linear") for name in ("n_long", "n_short", "n_150")]
    stored = within(values(daemon[0]["rsd"])["rsd"], 1e-9)
    assert by_command(files, methods, SETTINGS)[None]["rsd"] == stored
    assert by_python([*map(cell.read_curves, files)], methods, SETTINGS)["rsd"] == stored


def written(path, vth=0.45):
    rows = (f"{vg},{amps}\n" for vg, amps in zip(GATE_A, current_a(vth=vth), strict=True))
    path.write_text("Vd = 10 mV\nvg,id\n" + "".join(rows))
    return path


def test_a_drift_extracts_its_baseline_in_python_as_the_command_does(tmp_path):
    files = written(tmp_path / "before.csv"), written(tmp_path / "after.csv", vth=0.40)
    methods = ("vth-gm-max", "dose-protocol")
    before, after = map(cell.read_curves, files)
    drift = by_python(replace(after, reference=before), methods, {})["delta_vth_gm"]
    assert drift == pytest.approx(-0.05, abs=1e-3)
    assert by_command(files, methods, {})[str(files[1])]["delta_vth_gm"] == drift


def test_a_method_that_raises_gives_a_reason_and_in_a_run_its_device_never_passes(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(_switching, "exponential_part", lambda *given: [][0])
    methods = ("subthreshold-swing", "vth-gm-max")
    more = 'ss = { method = "subthreshold-swing", tests = "linear" }\n[devices.n_long]'
    recipe = RECIPE.partition("[devices.n_short]")[0].replace("[devices.n_long]", more)

    async def run():
        async with virtual_cell(quick_station(1)) as cell:
            return await cell.run(recipe.replace('["cc", "xi", "leff", "mu0"]', '["ss", "cc"]'))

    stored = run_virtual(run())[-1]
    (line,) = json_lines(
        "extract", written(tmp_path / "a.csv"), *(f"--method={m}" for m in methods)
    )
    computed = extract(device_a(), *methods)
    assert {line["parameters"]["ss"]["reason"], computed["ss"].reason} == {
        "the method failed: IndexError('list index out of range')"
    }
    assert (stored.verdict, computed["ss"].code) == ("invalid", "method-failed")
    assert "fail 3 times" in stored.reason
    assert line["parameters"]["vth_gm"]["value"] == pytest.approx(computed["vth_gm"].value)
