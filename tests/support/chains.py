"""For tests of chains, groups and examples: the truth, and the command in this process."""

import contextlib
import functools
import io
import json
import re
import sys
from unittest import mock

import pytest
import typer.main

from cell.cli._entry import main

# Building the command tree takes longer than most extractions.
_tree = functools.cache(typer.main.get_command)


def truth_of(cell, temperature_k=300.0):
    """The twin's true values by die and device."""
    rows = cell.twin.bench.wafer.truth(temperature_k)
    return {(tuple(row["die"]), row["device"]): row for row in rows}


def values(result):
    return {name: parameter.value for name, parameter in result.parameters.items()}


def named(results, device):
    found = [result for result in results if result.device == device]
    assert found, f"no result of {device}"
    return found


def within(value, share):
    """pytest's default would let any two picoamperes agree."""
    return pytest.approx(value, rel=share, abs=0)


def command(*arguments):
    """Exit code, standard output and standard error, without an interpreter's start."""
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["cell", *map(str, arguments)]),
        mock.patch.object(typer.main, "get_command", _tree),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    return ended.value.code, out.getvalue(), err.getvalue()


def json_lines(*arguments):
    code, out, err = command(*arguments, "--json")
    assert (code, err) == (0, "")
    return [json.loads(line) for line in out.splitlines()]


def with_quick_climate(station):
    """A light coil that may run at any temperature, since each simulated minute costs CPU."""
    station = re.sub(r'rate = "[\d.]+ T/min"', 'rate = "10 T/min"', station)
    station = re.sub(r"\nswitch = .*", "", station).replace('"10 H"', '"1 H"')
    return station.replace('up_to = "200 K"', 'up_to = "410 K"').replace('"60 s"', '"10 s"')
