"""`cell.open_results`."""

import json

import pandas as pd
import pytest

import cell
from tests.support.chains import command
from tests.support.stored import parameter, result, store


@pytest.fixture
def path(tmp_path):
    first = [result((0, 0), None, final=False), result((0, 0), 0.4, attempt=2), result((1, 0), 0.9)]
    again = result((1, 0), 0.45, run="r2")
    other = result((0, 0), 0.3, run="r3", lot="L2", parameters={"bin": parameter(0.3)})
    return store(tmp_path / "a.db", [*first, again, other])


def test_results_are_those_of_the_command_and_leave_the_file_as_it_was(path):
    before = path.read_bytes()
    with cell.open_results(str(path)) as db:
        found = db.results(lot="L1", wafer="01", all_attempts=True)
    printed = command("results", "--database", path, "--lot", "L1", "--all-attempts", "--json")[1]
    assert [json.dumps(each.to_json()) for each in found] == printed.splitlines()
    assert [each.parameters["vth_cc"].value for each in found] == [None, 0.4, 0.9, 0.45]
    assert [run.id for run in db.runs(lot="L1")] == ["r1", "r2"]
    assert path.read_bytes() == before


def test_each_list_goes_straight_into_pandas(path):
    db = cell.open_results(path)
    results = pd.DataFrame(db.results(run="r1"))
    assert results[["die", "verdict"]].to_numpy().tolist() == [[(0, 0), "pass"], [(1, 0), "fail"]]
    assert results.parameters[0]["vth_cc"]["unit"] == "V"
    table = pd.DataFrame(db.table(lot="L1"))
    assert table.groupby("die_x").vth_cc.mean().tolist() == pytest.approx([0.4, 0.675])
    assert pd.DataFrame(db.dies(lot="L1")).verdict.tolist() == ["pass", "pass"]
    assert pd.DataFrame(db.dies(run="r1")).bin.tolist() == [1, 2]
    assert pd.DataFrame(db.runs()).lot.tolist() == ["L1", "L1", "L2"]


def test_a_parameter_never_takes_the_column_of_a_fact(path):
    (row,) = cell.open_results(path).table(lot="L2")
    assert (row["bin"], row["parameter_bin"]) == (1, 0.3)


def test_a_later_call_sees_later_results(path):
    db = cell.open_results(path)
    assert db.results(lot="L3") == []
    store(path, [result((0, 0), 0.4, run="r4", lot="L3")])
    assert len(db.results(lot="L3")) == 1


def test_a_wrong_file_or_run_is_bad_input(path):
    path.with_name("text").write_text("no database at all")
    for wrong in (path.with_name("text"), path.with_name("absent"), path.parent):
        with pytest.raises(cell.InputError, match=wrong.name):
            cell.open_results(wrong)
    with pytest.raises(cell.InputError, match="no run 'r9'"):
        cell.open_results(path).results(run="r9")


def test_a_notebook_can_complete_every_public_name():
    assert set(cell.__all__) <= set(dir(cell))
