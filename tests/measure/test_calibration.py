"""`cell calibrate`, on stored runs and on files."""

import json
import re

import pytest
from typer.testing import CliRunner

from cell._errors import InputError
from cell.cli._entry import command_tree
from firmware_bridge.sim import run_virtual
from harness.daemon import virtual_cell
from harness.wafers import run, template

STATION, RECIPE = template(dies=1)


def calibrate(*arguments):
    words = ["calibrate", *map(str, arguments)]
    return CliRunner().invoke(command_tree(), words, catch_exceptions=False).stdout


def stored(folder, recipe):
    async def measure():
        async with virtual_cell(STATION, folder / "cell.db") as operator:
            await operator.run(recipe)

    run_virtual(measure())
    return folder / "cell.db"


def test_the_printed_lines_serve_in_the_recipe_and_find_the_true_length(tmp_path):
    database = stored(tmp_path, RECIPE.replace("full_every = 20", "full_every = 1"))
    figures = json.loads(calibrate("--database", database, "--json"))
    # The twin screens its inner fringe from 1 V below threshold, and its sweep ends at 1.25 V.
    assert 1.15 <= figures["parasitic_offset_v"] <= 1.4
    assert 0.6 <= figures["inversion_offset_v"] <= 1.25 - 0.47
    low, high = figures["threshold_window_v"]
    assert 0.25 <= low < 0.42 < 0.47 < high <= 0.65
    lines = calibrate("--database", database)
    recipe = re.sub(r"\nleff = \{ method.*\n", lambda _: f"\n{lines}", RECIPE)
    assert "threshold_window" in recipe
    lengths = [r.parameters["leff"] for r in run(STATION, recipe).results if "leff" in r.parameters]
    assert [p.value for p in lengths] == pytest.approx([45e-9] * 2, abs=1.5e-9)
    assert max(p.points for p in lengths) <= 7


def test_a_run_of_search_points_alone_is_refused_with_advice(tmp_path):
    with pytest.raises(InputError, match="full_every = 1"):
        calibrate("--database", stored(tmp_path, RECIPE))


def test_silicon_with_no_mark_of_accumulation_says_so(measured):
    files = sorted((measured / "ihp-sg13g2/nmos").glob("*c_g_ds~*"))
    assert "from 3 full curves; none shows the onset" in calibrate(*files)
    # The short device's threshold is 0.43 V, and the sweep ends at 1.35 V.
    assert json.loads(calibrate(*files, "--json"))["inversion_offset_v"] == 0.85


def test_a_named_file_of_another_kind_is_refused(measured):
    with pytest.raises(InputError, match="dc_idvg.*needs a cgc curve"):
        calibrate(next((measured / "ihp-sg13g2/nmos").glob("*dc_idvg*")))
