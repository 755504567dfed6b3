"""Output that cannot be written, and names that are not UTF-8, end in one message."""

import os
import subprocess

import pytest

from harness import CELL, cell
from harness.backlog import write_backlog

ODD = os.fsdecode(b"l\xe4t")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("streams")
    write_backlog(folder / f"{ODD}.db", 300)
    return folder


def in_shell(folder, redirection, *arguments):
    command = ["bash", "-o", "pipefail", "-c", f'"$@" {redirection}', "bash", *CELL, *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)


@pytest.mark.parametrize(
    ("redirection", "arguments", "code", "words"),
    [
        (">/dev/full", ["results", "--json"], 1, "No space left"),
        (">&-", ["results"], 1, "Bad file descriptor"),
        ("| true", ["results", "--json"], 0, None),
        ("2>&-", ["results", "--run", "none"], 2, None),
        ("", ["results", "--lot", ODD], 2, "not UTF-8"),
        ("", ["results", "--database", "x" * 300], 2, "name too long"),
    ],
)
def test_w4_one_message_and_an_exit_code(folder, redirection, arguments, code, words):
    done = in_shell(folder, redirection, arguments[0], "--database", f"{ODD}.db", *arguments[1:])
    assert (done.returncode, done.stdout) == (code, ""), done.stderr
    assert [words in line for line in done.stderr.splitlines()] == [True] * bool(words)


def test_w4_a_path_that_is_not_utf_8_is_written_to(folder):
    done = cell("backup", f"{ODD} 2.db", "--database", f"{ODD}.db", cwd=folder)
    assert (done.returncode, (folder / f"{ODD} 2.db").exists()) == (0, True)
