"""Cells to try things on, for the tests and the benchmarks alike. It is not shipped."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
CELL = [sys.executable, "-m", "cell"]


def absent(reason):
    """Skip for want of a tool or of data. CI has them all, and forbids such skips."""
    if os.environ.get("CELL_FORBID_SKIPS"):
        pytest.fail(f"{reason}, and skips are forbidden")
    pytest.skip(reason)


def program(name):
    """The path of a system program that the test cannot do without."""
    path = shutil.which(name, path=f"{os.environ.get('PATH', '')}:/usr/sbin:/usr/local/sbin")
    return path or absent(f"{name} is not installed")


def cell(*arguments, cwd=None, env=None, timeout=120):
    """Run the command as a user does, and return the finished process."""
    environment = {k: v for k, v in os.environ.items() if k != "CELL_STATION"} | (env or {})
    command = [*CELL, *map(str, arguments)]
    return subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=timeout
    )
