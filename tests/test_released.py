"""What release 0.1.0 wrote, or told its users to write, works unchanged.

That release made the files in tests/released. Never edit them or make them again.
"""

import asyncio
import csv
import hashlib
import json
import re
import sqlite3
import tomllib
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

from cell.extract import methods
from cell.plan import check_offline
from cell.settings import parse_recipe
from firmware_bridge import _catalogue
from firmware_bridge._internal import Clock
from firmware_bridge.links._memory import MemoryTransport
from harness.daemon import operator_of, twin_of, until
from harness.stations import station_from
from tests.public_surface import invoke
from tests.support import virtual

RELEASED = Path(__file__).with_name("released")
STEPS = json.loads((RELEASED / "steps.json").read_text())
EXAMPLES = re.findall(
    r"(?s)## (.*?), in (\S+)\n\n```toml\n(.*?)```", (RELEASED / "manual.md").read_text()
)


def text(name):
    return (RELEASED / name).read_text()


def numbering(plan):
    """A stored result names its place by these numbers alone."""
    steps = map(plan.step, range(plan.total))
    places = [
        (s.number, s.condition.temperature_k, s.condition.field_t, s.die, s.device) for s in steps
    ]
    fits = [fit for condition in range(len(plan.conditions)) for fit in plan.fits(condition)]
    places += sorted(
        (fit.number, fit.group, list(fit.members), fit.die, fit.device) for fit in fits
    )
    digest = hashlib.sha256(json.dumps(places).encode()).hexdigest()[:16]
    return {"devices": plan.total, "fits": len(fits), "places": digest}


@pytest.mark.parametrize("name", STEPS)
@virtual
async def test_a_template_passes_the_check_and_keeps_its_step_numbers(name):
    station = station_from(text(Path(name).with_name("station.toml")))
    assert (
        numbering(await check_offline(station, parse_recipe(text(name), name), name)) == STEPS[name]
    )


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(each)}" for key, each in value.items()) + "}"
    return f"[{', '.join(map(as_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def pasted(example, into):
    """A file with the example's entries in place of its own."""
    whole = {} if "name" in example else tomllib.loads(text(into))
    for key, value in example.items():
        whole[key] = whole.get(key, {}) | value if isinstance(value, dict) else value
    return "".join(f"{key} = {as_toml(value)}\n" for key, value in whole.items())


@pytest.mark.parametrize(("page", "into", "example"), EXAMPLES, ids=[e[0] for e in EXAMPLES])
def test_an_example_of_the_manual_is_taken(page, into, example):
    written = tomllib.loads(example)
    whole = pasted(written, into)
    taken = station_from(whole) if into.endswith("station.toml") else parse_recipe(whole, page)
    assert written.keys() <= taken.model_fields_set


@pytest.fixture
def plug_ins(monkeypatch):
    monkeypatch.syspath_prepend(RELEASED / "plug-ins")
    registries = methods, _catalogue._plug_ins, _catalogue.drivers
    for registry in registries:
        registry.cache_clear()
    yield
    for registry in registries:
        registry.cache_clear()


class AcmeMatrix:
    """The far end of the manual's driver."""

    refusing = False

    def __init__(self):
        self.closed, self.ever = set(), set()

    def attach(self, client):
        pass

    def detach(self, client):
        pass

    def receive(self, client, data):
        word, _, rest = data.decode().strip().partition(" ")
        self.closed = {"OPEN": set(), "CLOSE": self.closed | {rest}}.get(word, self.closed)
        self.ever |= self.closed
        if word.endswith("?"):
            reply = "ACME,MX48,1" if word == "*IDN?" else " ".join(self.closed)
            client.send(f"{reply}\n".encode())


@virtual
async def test_plug_in_drivers_and_a_plug_in_method_run_a_recipe(plug_ins):
    station, matrix, clock = station_from(text("plug-ins/station.toml")), AcmeMatrix(), Clock()
    bench = SimpleNamespace(
        bench=SimpleNamespace(clock=clock), transport=lambda *_: MemoryTransport(matrix, bus=False)
    )
    async with operator_of(bench, station) as cell:
        await cell.start(text("plug-ins/recipe.toml"))
        while (await cell.reach("paused", "idle", "fault"))["state"] == "paused":
            await cell.ask("resume")  # the probes are landed and lifted by hand
            await asyncio.sleep(1)
        status = await cell.ask("status")
        assert (status["state"], status["alarms"]) == ("idle", [])
        assert (status["temperature_k"], status["field_t"]) == pytest.approx((300, 0), abs=0.5)
        found = [(r.temperature_k, r.field_t, r.parameters["ron"].value) for r in cell.results()]
        assert found == [pytest.approx((290, tesla, 500), abs=0.1) for tesla in (0, 1)]
        assert status["passed"] == 2
    assert (matrix.ever, matrix.closed) == ({"1:1", "2:2", "3:3"}, set())


def restored(name, path):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(text(name))
    return path


@pytest.fixture
def paused(tmp_path):
    """A backup of wafer 01, paused at 1 T between two attempts at step 2, with 02 in the queue."""
    return restored("paused.sql", tmp_path / "cell.db")


def holds(now, then):
    """Whether all that was said then is still said."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    return now == then


def assert_results_as_released(database):
    code, output = invoke("results", "--json", "--all-attempts", "--database", database)
    now = {result["id"]: result for result in map(json.loads, output.splitlines())}
    assert code == 0
    for then in map(json.loads, text("paused-results.jsonl").splitlines()):
        assert holds(now[then["id"]], then), then["id"]


@virtual
async def test_a_run_that_was_paused_in_a_retest_and_in_a_field_goes_on_to_its_end(paused):
    station = station_from(text("paused-station.toml"))
    with closing(sqlite3.connect(paused)) as database:
        unsent = database.execute("SELECT * FROM outbox").fetchall()
        (recipe,) = database.execute("SELECT recipe FROM runs WHERE wafer = '01'").fetchone()
    async with twin_of(station) as twin:
        async with operator_of(twin, station) as charging:  # leaves the coil as it was then
            await charging.start(recipe)
            await until(charging.results)
        assert twin.state()["field_t"] == pytest.approx(1, abs=1e-3)
        async with operator_of(twin, station, paused) as cell:
            status = await cell.reach("paused", "fault", "idle")
            assert [status[key] for key in ("state", "done", "queued")] == ["paused", 2, 1]
            await cell.ask("resume")
            await until(lambda: len(cell.results()) == 5)
            assert (await cell.reach("paused", "fault"))["wafer"] == "02"
            await cell.ask("resume")
            assert (await cell.reach("idle", "fault"))["state"] == "idle"
            cell.assert_safe()
            results = cell.results()
        assert twin.state()["field_t"] == pytest.approx(0, abs=1e-3)
    verdicts = list(enumerate(["fail", "pass", "fail", "pass", "pass"]))
    assert [(r.step, r.verdict) for r in results] == verdicts * 2
    assert results[2].attempt > 1
    assert [r.field_t for r in results[:4]] == pytest.approx([1] * 4, abs=1e-3)
    assert_results_as_released(paused)
    with closing(sqlite3.connect(paused)) as database:
        assert database.execute("SELECT * FROM outbox").fetchall()[: len(unsent)] == unsent
        assert database.execute("SELECT state FROM runs").fetchall() == [("completed",)] * 2


@pytest.mark.parametrize("dump", ["paused.sql", "collected.sql"])
def test_a_backup_and_a_collected_database_are_read_and_left_as_they_are(dump, tmp_path):
    database = restored(dump, tmp_path / "cell.db")
    before = database.read_bytes()
    assert_results_as_released(database)
    for command, name in (("report", "wafer.html"), ("export", "wafer.stdf")):
        flags = "--wafer", "01", "--database", database, "-o", tmp_path / name
        assert invoke(command, *flags)[0] == 0
        assert b"n_short" in (tmp_path / name).read_bytes()
    assert database.read_bytes() == before


@pytest.mark.parametrize(("name", "flags"), [("results", []), ("curves", ["--curves"])])
def test_an_export_has_the_released_columns_in_their_places(paused, tmp_path, name, flags):
    output = tmp_path / "wafer.csv"
    invoke("export", "--plain", "--wafer", "01", *flags, "--database", paused, "-o", output)
    then = list(csv.reader(text(f"paused-{name}.csv").splitlines()))
    assert [row[: len(then[0])] for row in csv.reader(output.read_text().splitlines())] == then
