"""Other people's drivers: the manual's example, installed as a package would be."""

import asyncio
import re
import sys
import tomllib
from contextlib import asynccontextmanager

import pytest

import firmware_bridge
from cell._errors import InputError
from cell.instruments import Instruments
from firmware_bridge import InstrumentError, _catalogue
from firmware_bridge._internal import Clock
from harness import ROOT, cell
from harness.stations import quick_recipe, quick_station, station_from, write_folder

PAGE = (ROOT / "docs/instruments/README.md").read_text()
EXAMPLE, PROJECT, ENTRY = re.findall(r"```(?:python|toml)\n(.*?)```", PAGE, re.S)


def forget_plug_ins():
    sys.modules.pop("acme_mx", None)
    _catalogue._plug_ins.cache_clear()
    _catalogue.drivers.cache_clear()


@pytest.fixture
def install(tmp_path, monkeypatch):
    def write(source, name="acme-mx"):
        ((group, entries),) = tomllib.loads(PROJECT)["project"]["entry-points"].items()
        (info := tmp_path / "acme_drivers-1.0.dist-info").mkdir()
        (info / "METADATA").write_text("Name: acme-drivers\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[{group}]\n{name} = {entries['acme-mx']}\n")
        (tmp_path / "acme_mx.py").write_text(source)
        monkeypatch.syspath_prepend(tmp_path)
        forget_plug_ins()

    yield write
    forget_plug_ins()


def station_with_acme(port=5025):
    entry = ENTRY.replace("192.0.2.40::5025", f"127.0.0.1::{port}")
    text, count = re.subn(r"\[instruments\.matrix\][^[]*", entry + "\n", quick_station())
    assert count == 1
    return text


@asynccontextmanager
async def acme(closed):
    """The imagined instrument, on a loopback port. Its relay 9:9 never closes."""

    async def serve(reader, writer):
        async for line in reader:
            match line.decode().split():
                case ["*IDN?"]:
                    writer.write(b"ACME,MX16,7,1.0\n")
                case ["OPEN", "ALL"]:
                    closed.clear()
                case ["CLOSE", pair] if pair != "9:9":
                    closed.add(pair)
                case ["CLOSED?"]:
                    writer.write(" ".join(closed).encode() + b"\n")
        writer.close()
        gone.set()

    gone = asyncio.Event()
    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield server.sockets[0].getsockname()[1]
        await asyncio.wait_for(gone.wait(), 30)


async def test_the_manual_s_driver_routes_from_a_station_file(install):
    install(EXAMPLE)
    async with acme(closed := set()) as port:
        station = station_from(station_with_acme(port))
        entries = [entry for entry in station.connections() if entry.name == "matrix"]
        instruments = Instruments(entries, Clock(100), _catalogue.Cables())
        try:
            assert await instruments.connect(["matrix"]) == []
            assert instruments.identities == {"matrix": "ACME,MX16,7,1.0"}
            assert instruments.matrix.options == {"settle_s": 0.05}
            await instruments.matrix.route({(1, 12), (2, 3)})
            assert closed == {"1:12", "2:3"}
            with pytest.raises(InstrumentError, match="check its cards"):
                await instruments.matrix.route({(1, 1), (9, 9)})
            await instruments.matrix.route(set())
            assert not closed
        finally:
            await instruments.close()


def test_the_manual_s_driver_uses_public_names_only():
    ((module, names),) = re.findall(r"^from (\S+) import (.*)", EXAMPLE, re.M)
    assert module == "firmware_bridge"
    assert set(names.split(", ")) <= set(firmware_bridge.__all__)
    assert "._" not in EXAMPLE


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("import acme_vendor_library", "No module named 'acme_vendor_library'"),
        ("class AcmeMx(", "SyntaxError"),
        ("raise SystemExit('no\\nlicence')", "SystemExit: no licence"),
        ("", "has no attribute 'AcmeMx'"),
        ("AcmeMx = 5", "no subclass of firmware_bridge.Driver"),
        (EXAMPLE.replace('"acme-mx"', '"acme"'), "`model` must be the entry point's name"),
        (EXAMPLE.replace('"matrix"', '"switch"'), "`role` must be one of smu, lcr"),
        (EXAMPLE.replace("dialect =", "dialekt ="), "`dialect` must be"),
    ],
    ids=["import", "syntax", "exit", "absent", "no driver", "model", "role", "dialect"],
)
def test_a_broken_plug_in_stops_only_the_station_that_names_it(install, source, reason):
    install(source)
    assert station_from(quick_station()).instruments["matrix"].role == "matrix"
    with pytest.raises(InputError, match="does not load.*reinstall acme-drivers") as refusal:
        station_from(station_with_acme())
    assert reason in str(refusal.value)


def test_the_command_reports_a_broken_plug_in_in_one_line(install, tmp_path):
    install("import acme_vendor_library")
    write_folder(tmp_path, station_with_acme(), quick_recipe())
    done = cell("check", "recipe.toml", cwd=tmp_path, env={"PYTHONPATH": f"{tmp_path}:{ROOT}"})
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2
    assert re.search(r"station\.toml.*instruments\.matrix.*acme_mx:AcmeMx", line)


def test_a_plug_in_cannot_replace_a_built_in_driver(install):
    install(EXAMPLE.replace("acme-mx", "keysight-b2200"), "keysight-b2200")
    assert _catalogue.load_failure("keysight-b2200") is None
    assert _catalogue.drivers()["keysight-b2200"].__module__.startswith("firmware_bridge.")


def test_the_table_gives_each_model_its_role_and_a_page_with_an_entry():
    listed = {}
    for page, models, role in re.findall(r"\]\((\w+\.md)\S*\) \| (`.*?`) \| (\w+) \|", PAGE):
        text = (ROOT / "docs/instruments" / page).read_text()
        for model in re.findall(r"`(.*?)`", models):
            listed[model] = role
            assert re.search(rf"^model = .*{model}\b", text, re.M)
    known = {model: driver.role for model, driver in _catalogue.drivers().items()}
    assert listed == known | {"manual": "prober"}
