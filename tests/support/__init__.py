"""What tests of several packages share."""

import functools
import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from firmware_bridge.sim import run_virtual

ROOT = Path(__file__).parents[2]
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


def virtual(test):
    """Run an async test on virtual time."""

    def wrapper(*args, **kwargs):
        return run_virtual(test(*args, **kwargs))

    return functools.update_wrapper(wrapper, test)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def cell(*arguments, cwd=None, env=None, timeout=120):
    """Run the command as a user does, and return the finished process."""
    environment = {k: v for k, v in os.environ.items() if k != "CELL_STATION"} | (env or {})
    command = [*CELL, *map(str, arguments)]
    return subprocess.run(
        command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=timeout
    )
