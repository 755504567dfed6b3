"""Every view of a wafer gives the same verdict for each die."""

import csv
import json
import re
import tempfile
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cell.report import _figures
from cell.screen import _panels
from cell.screen._feeds import Picture
from firmware_bridge.sim import run_virtual
from harness.daemon import until, virtual_cell
from harness.stations import quick_recipe, quick_station
from tests.support.chains import command
from tests.support.stdf import of, stdf

DIES = 3
MARKS = {".": "pass", "X": "fail", "?": "invalid"}
PART_FLAGS = {0: "pass", 0x08: "fail", 0x10: "invalid"}
GROUP = """
[groups.both]
method = "statistics"
devices = ["n_long", "n_short"]
of = ["vth_cc"]
limits = {{ vth_cc_mean = {{ high = {high}, bin = 7 }} }}
"""


def recipe(dies=DIES, high=None):
    return quick_recipe(dies, extra="" if high is None else GROUP.format(high=high))


async def measured(path, runs, sim):
    """Each run is a recipe, and a command that cuts it short after so many devices, or None."""
    async with virtual_cell(quick_station(DIES, sim=sim), path) as cell:
        for text, cut in runs:
            run = await cell.start(text)
            job = cell.machine.job
            if cut:
                await until(lambda job=job, cut=cut: job.progress.done >= cut[1], step_s=0.005)
                await cell.ask("view")
                if cell.machine.state == "running":
                    await cell.ask(cut[0])
            await cell.reach("idle")
        return (await cell.ask("view"))["wafer"], (await cell.ask("run", run=run))["ending"]


def output(path, action, name, *flags):
    target = path.with_name(name)
    assert command(action, "--database", path, "-o", target, *flags)[::2] == (0, "")
    return target


def in_report(path):
    with mock.patch.multiple(_figures, exhibits=lambda _: [], length_figure=lambda _: None):
        page = output(path, "report", "a.html").read_text()
    strips = re.findall(r"M(\d) 0h(\d)", re.search(r'<path class="pass" d="(.*?)"', page)[1])
    good = {x: ("pass", 1) for left, n in strips for x in range(int(left), int(left) + int(n))}
    marked = r'<rect class="(\w+)" x="(\d)" y="0".*?<text.*?>(\d+)'
    return good | {int(x): (verdict, int(n)) for verdict, x, n in re.findall(marked, page, re.S)}


def on_screen(message):
    picture = Picture()
    picture.take("wafer", json.dumps(message))
    marks = _panels.wafer(picture, 60, 10).body.plain.splitlines()[1].split()[1:]
    return {x: MARKS[mark[0]] for x, mark in enumerate(marks) if mark[0] in MARKS}


def agreed(runs, sim=""):
    """The verdict and bin of each die by its x, once every view is seen to give it."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cell.db"
        message, ending = run_virtual(measured(path, runs, sim))
        dies = in_report(path)
        parts = of(stdf(output(path, "export", "a.stdf")), "PRR")
        table = output(path, "export", "a.csv", "--plain").read_text().splitlines()
        summary = command("results", "--database", path)[1]
    verdicts = {x: verdict for x, (verdict, _) in sorted(dies.items())}
    good = list(verdicts.values()).count("pass")
    assert {p["die"][0]: (p["verdict"], p["bin"]) for p in message["dies"] if p["verdict"]} == dies
    assert on_screen(message) == verdicts
    assert (ending["good_dies"], ending["dies"]) == (good, len(dies))
    assert f"{good} of {len(dies)} dies are good" in summary
    if len(dies) > 1:
        marks = re.search(r"^  0  (.*)", summary, re.M)[1].split()
        assert [MARKS[mark] for mark in marks] == list(verdicts.values())
    assert [(p["X_COORD"], (PART_FLAGS[p["PART_FLG"] & 0x18], p["HARD_BIN"])) for p in parts] == (
        sorted(dies.items())
    )
    rows = csv.DictReader(table)
    assert {(int(r["die_x"]), (r["die_verdict"], int(r["die_bin"]))) for r in rows} == {
        *dies.items()
    }
    return dies


SOUND = 'defect_rate = "0 %"'


def test_v1_a_group_limit_that_fails_fails_the_die_everywhere():
    assert agreed([(recipe(high=0.1), None)], SOUND) == dict.fromkeys(range(DIES), ("fail", 7))


@pytest.mark.parametrize("ending", ["stop", "abort"])
def test_v1_a_die_whose_group_limit_was_never_tried_is_not_good(ending):
    dies = agreed([(recipe(high=0.1), (ending, 2))], SOUND)
    assert set(dies.values()) == {("invalid", 9)}


def test_dies_that_are_measured_again_count_once_with_the_rest_of_the_wafer():
    dies = agreed([(recipe(high=0.1), None), (recipe(2, high=1.0), None)], SOUND)
    assert dies == {0: ("pass", 1), 1: ("pass", 1), 2: ("fail", 7)}


def test_v1_the_live_map_passes_no_die_before_its_group_is_fitted():
    async def midway():
        async with virtual_cell(quick_station(DIES, sim=SOUND)) as cell:
            await cell.run(recipe(high=1.0))
            await cell.start(recipe(high=0.1))
            await until(lambda: cell.machine.job.progress.done >= 2, step_s=0.005)
            return (await cell.ask("view"))["wafer"]["dies"]

    places = run_virtual(midway())
    assert [place["verdict"] for place in places] == [None] * DIES
    assert (places[0].get("begun"), places[2].get("begun")) == (True, None)


RUNS = st.tuples(
    st.builds(recipe, st.integers(1, DIES), st.sampled_from([None, 0.1, 0.42, 1.0])),
    st.none() | st.tuples(st.sampled_from(["stop", "abort"]), st.integers(1, 2)),
)


@settings(max_examples=10, derandomize=True, deadline=None, database=None)
@given(st.lists(RUNS, min_size=1, max_size=3), st.integers(1, 1000))
def test_every_view_agrees_on_every_die(runs, seed):
    assert agreed(runs, f'seed = {seed}\ndefect_rate = "30 %"')
