"""A reason's code is stored and sent, and rows and messages without one still load."""

import json
import sqlite3
from contextlib import closing
from dataclasses import replace

from cell.model import Result
from cell.remote import read
from cell.store import Selection, reading
from tests.support.stored import parameter, result, store


def stored_code(path):
    with reading(path) as reader:
        (found,) = reader.results(Selection())
    return found.parameters["vth_cc"].code


def test_a_code_is_stored_and_a_row_without_one_loads(tmp_path):
    path = store(tmp_path / "a.db", [result((0, 0), replace(parameter(None), code="open"))])
    assert stored_code(path) == "open"
    with closing(sqlite3.connect(path)) as database:
        database.executescript(
            "DROP TRIGGER results_stay; "
            "UPDATE results SET parameters = json_remove(parameters, '$.vth_cc.code')"
        )
    assert stored_code(path) is None


def test_a_message_without_a_code_is_taken_and_brings_no_curves():
    message = json.loads(json.dumps(result((0, 0), 0.4).to_json()))
    del message["parameters"]["vth_cc"]["code"]
    taken = read(Result, json.dumps(message | {"curves": {"a": [1]}}))
    assert (taken, taken.curves) == (result((0, 0), 0.4), {})
