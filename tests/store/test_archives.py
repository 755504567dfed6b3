"""A database that no daemon writes to opens wherever it lies, and nothing there changes."""

import os
import shutil
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from cell._errors import InputError
from cell.store import Selection, Writer, back_up, open_for_writing, reading
from harness.backlog import made_up, write_backlog

NAME = os.fsdecode(b"lot 7?mode=rw#%41 \xe4.db")


@pytest.fixture
def folder():
    """Unlike pytest's own, another user can reach it."""
    with tempfile.TemporaryDirectory() as name:
        os.chmod(name, 0o755)
        (Path(name) / "archive").mkdir()
        yield Path(name) / "archive"


@contextmanager
def read_only(folder):
    for path in (*folder.iterdir(), folder):
        path.chmod(0o555)
    root = os.geteuid() == 0
    if root:
        os.seteuid(65534)
    try:
        yield
    finally:
        if root:
            os.seteuid(0)
        folder.chmod(0o755)


def archive(folder, form):
    """Five results, of which two are in the log where there is one."""
    write_backlog(live := folder.parent / "cell.db", 3)
    with closing(open_for_writing(live)) as database:
        writer = Writer(database, publishing=False)
        with writer.transaction():
            writer.add_result(made_up(3))
            writer.add_result(made_up(4))
        if form == "backup":
            back_up(live, folder / NAME)
        for suffix in {"log": ("", "-wal"), "log and index": ("", "-wal", "-shm")}.get(form, ()):
            shutil.copy(f"{live}{suffix}", folder / f"{NAME}{suffix}")
    if form in ("alone", "empty log"):
        shutil.copy(live, folder / NAME)
    if form == "empty log":
        (folder / f"{NAME}-wal").touch()
    (link := folder.parent / "link.db").symlink_to(folder / NAME)
    return link


def contents(folder):
    return {p.name: p.name.endswith("-shm") or p.read_bytes() for p in folder.iterdir()}


def count(path):
    with reading(path) as reader:
        return len(list(reader.results(Selection())))


@pytest.mark.parametrize("form", ["alone", "empty log", "log", "log and index", "backup"])
def test_an_archive_opens_whole_and_unchanged_also_where_nothing_can_be_written(folder, form):
    link = archive(folder, form)
    before = contents(folder)
    assert (count(link), count(folder / NAME)) == (5, 5)
    back_up(link, copy := folder.parent / "copy.db")
    assert (count(copy), contents(folder)) == (5, before)
    with read_only(folder):
        assert count(link) == 5
        with pytest.raises(InputError, match="read-only"):
            open_for_writing(link)
    assert contents(folder) == before


def test_a_file_that_changes_under_a_reader_without_locks_is_reported(folder):
    link = archive(folder, "empty log")
    with pytest.raises(InputError, match="changed while it was read"), reading(link):
        os.utime(link, (0, 0))


def test_a_pipe_or_a_folder_is_named_and_not_waited_for(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for path in (tmp_path / "pipe", tmp_path):
        with pytest.raises(InputError, match="no database"):
            count(path)
