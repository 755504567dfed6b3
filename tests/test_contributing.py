"""Each example of the page for contributors works in the place that it names."""

import importlib
import json
import re
import runpy
import sys
from pathlib import Path

import pytest

from cell._errors import InputError
from cell.extract import Estimate, extract, method, methods
from cell.kinds._registry import kinds
from firmware_bridge._catalogue import drivers
from firmware_bridge.sim._twin import simulators
from harness import ROOT
from harness.daemon import virtual_cell
from harness.stations import quick_station
from tests.support import virtual
from tests.support.probing import alone
from tests.support.transistors import GATE_A, current_a, device_a

PAGE = (ROOT / "docs/contributing.md").read_text()
FILES = dict(re.findall(r"```python\n# (\S+)\n(.*?)```", PAGE, re.S))
(FILES["firmware_bridge/drivers/_acme_mx.py"],) = re.findall(
    r"```python\n# acme_mx.py\n(.*?)```", (ROOT / "docs/instruments/README.md").read_text(), re.S
)
RECIPE = """
name = "two pins"
wafer.dies = [[0, 0]]
tests.iv = { kind = "two-pin", start = "0 V", stop = "0.2 V", points = 3 }
extract.last = { method = "last-current", tests = "iv" }
devices.strip = { polarity = "n", pins = { high = 2, low = 3 }, extract = "last" }
"""


@method("last-current", parameters={"i": "A"}, curves=("two-pin",))
def last_current(sample, settings):
    return {"i": Estimate(sample.upright("two-pin")[0]["i"][-1])}


@pytest.fixture(autouse=True)
def _files_in_place(tmp_path, monkeypatch):
    added = []
    for number, (name, source) in enumerate(FILES.items()):
        path, folder = Path(name), tmp_path / str(number)
        folder.mkdir()
        (folder / path.name).write_text(source)
        package = importlib.import_module(".".join(path.parent.parts))
        monkeypatch.setattr(package, "__path__", [*package.__path__, str(folder)])
        added.append(f"{package.__name__}.{path.stem}")
    registries = (methods, kinds, drivers, simulators)
    for registry in registries:
        registry.cache_clear()
    yield
    for registry in registries:
        registry.cache_clear()
    for module in added:
        sys.modules.pop(module, None)


def test_the_method_runs_and_has_its_entry_in_the_reference():
    assert extract(device_a(), "peak-current")["i_peak"].value == max(current_a())
    generator = runpy.run_path(str(ROOT / "docs/generate_methods.py"))
    assert tuple(generator["paragraphs"](methods()["peak-current"])) == generator["HEADINGS"]


@virtual
async def test_the_kind_is_measured_and_stored(monkeypatch):
    monkeypatch.setitem(methods(), last_current.id, last_current)
    async with virtual_cell(quick_station(1)) as cell:
        await cell.run(RECIPE)
        (result,) = cell.results(curves=True)
    (curve,) = result.curves["iv"]
    assert (list(curve.columns), curve.x.tolist()) == (["v", "i"], [0.0, 0.1, 0.2])
    assert result.parameters["i"].value == curve["i"][-1]


@virtual
async def test_the_simulator_answers_the_manual_s_driver():
    async with alone("acme-mx") as (twin, matrix, _):
        for route in ({(1, 12), (2, 3)}, set()):
            await matrix.route(route)
            assert twin.bench.circuit.routes == route


def test_the_reader_gives_a_transfer_curve_or_names_the_file():
    read = importlib.import_module("cell.formats._json_sweep").read_json_sweep
    text = json.dumps({"gate": list(GATE_A), "drain": list(current_a())})
    (curve,) = read(text, Path("a.json")).curves
    assert (curve.kind, curve["id"].tolist()) == ("transfer", list(current_a()))
    for damaged in (text[:-9], '{"gate": [1, 2], "drain": [1]}', "{}"):
        with pytest.raises(InputError, match=r"a\.json"):
            read(damaged, Path("a.json"))


def test_the_files_that_it_names_exist():
    for name in re.findall(r"[` ]((?:cell|tests|docs|firmware_bridge)/[\w/.*-]*)", PAGE):
        assert name in FILES or any(ROOT.glob(name.rstrip("/"))), name
