"""A message enters with its result, goes out in order, and leaves once it is acknowledged."""

import asyncio
import json
import sqlite3
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import pytest
from sqlite_utils import Database

from cell.model import Event, Run, RunState
from cell.remote._publisher import BATCH
from cell.store import Writer, open_for_writing
from cell.store._schema import FORMAT_VERSION, migrate
from harness.backlog import TIME, made_up
from harness.daemon import until
from tests.support import virtual
from tests.support.mqtt import bare_publisher

EVENT = Event(
    id="e1", cell="cell-1", time=TIME, run=None, kind="alarm", code="x", user=None, message="x"
)


@pytest.fixture
def writer():
    with closing(open_for_writing(None)) as database:
        yield Writer(database, publishing=True)


def stored(writer):
    tables = ("results", "events", "outbox")
    return [writer.database.table(name).count for name in tables] + [writer.unsent]


def broker(publish):
    """`publish` gets the steps of the results in each batch."""

    async def results(messages, qos, retain):
        if steps := [json.loads(m)["step"] for to, m in messages if to == "cell/cell-1/result"]:
            assert (qos, retain) == (1, False)
            await publish(steps)

    @asynccontextmanager
    async def connect(topic, will):
        yield SimpleNamespace(publish=results)

    return connect


@pytest.mark.parametrize("refusing", ["results", "events", "outbox"])
def test_a_record_and_its_message_are_stored_together_or_not_at_all(writer, refusing):
    abort = "BEGIN SELECT RAISE(FAIL, 'no'); END"
    writer.database.execute(f"CREATE TRIGGER refuse AFTER INSERT ON {refusing} {abort}")
    for _ in range(2):
        assert stored(writer) == [0, 0, 0, 0]
        with suppress(Exception), writer.transaction():
            writer.add_result(made_up(0))
            writer.add_event(EVENT)
        writer.database.execute("DROP TRIGGER IF EXISTS refuse")
    assert stored(writer) == [1, 1, 2, 2]


def test_messages_wait_in_order_and_only_those_through_the_mark_leave(writer):
    adds = [partial(writer.add_result, made_up(step)) for step in (5, 1, 3)]
    for add in (adds[0], partial(writer.add_event, EVENT), *adds[1:]):
        add()
    waiting = writer.outbox(9)
    assert [(topic, json.loads(text)["id"]) for _, topic, text in waiting] == [
        ("result", "run-1/5/1"),
        ("event", "e1"),
        ("result", "run-1/1/1"),
        ("result", "run-1/3/1"),
    ]
    assert writer.outbox(2) == waiting[:2]
    writer.mark_sent(waiting[1][0])
    assert (writer.outbox(9), stored(writer)) == (waiting[2:], [3, 1, 2, 2])
    assert Writer(writer.database, publishing=True).unsent == 2


def test_a_part_that_fails_takes_its_own_message_back_and_no_other(writer):
    with writer.transaction():
        with writer.part():
            writer.add_result(made_up(0))
        with pytest.raises(sqlite3.OperationalError, match="no such savepoint"):
            writer.database.execute("RELEASE part")
        with pytest.raises(sqlite3.IntegrityError), writer.part():  # noqa: PT012
            writer.add_event(EVENT)
            writer.add_result(made_up(0))
    assert stored(writer) == [1, 0, 1, 1]


def test_a_disk_that_ends_the_transaction_is_reported_as_itself(writer):
    with pytest.raises(OSError, match="full"), writer.transaction(), writer.part():  # noqa: PT012
        writer.database.conn.rollback()
        raise OSError("full")


def test_what_is_written_is_read_back_and_what_is_absent_is_null(writer):
    writer.add_run(Run(id="run-1", cell="c", lot="L", wafer="1", state=RunState.QUEUED))
    writer.update_run("run-1", total=7, attributes={"dose": 1}, instruments=None)
    for step, die in enumerate([(2, 3), None]):
        writer.add_result(replace(made_up(step), die=die))
    writer.remember("key", [1])
    rows = writer.database.execute(
        "SELECT total, json_extract(attributes, '$.dose'), instruments, die_x, die_y "
        "FROM runs, results"
    )
    assert rows.fetchall() == [(7, 1, None, 2, 3), (7, 1, None, None, None)]
    assert writer.recall("key") == [1]


def test_each_commit_is_synced_and_the_log_is_bounded_whatever_sqlite_was_built_with(tmp_path):
    with closing(sqlite3.connect(tmp_path / "cell.db", isolation_level=None)) as connection:
        connection.execute("PRAGMA synchronous = NORMAL")
        migrate(Database(connection), tmp_path / "cell.db", FORMAT_VERSION)
        names = "journal_mode", "synchronous", "wal_autocheckpoint", "journal_size_limit"
        settings = [connection.execute(f"PRAGMA {name}").fetchone()[0] for name in names]
    assert settings == ["wal", 2, 256, 16 * 2**20]  # 2 is FULL


def test_with_no_broker_nothing_waits(writer):
    silent = Writer(writer.database, publishing=False)
    silent.add_result(made_up(0))
    silent.add_event(EVENT)
    assert stored(silent) == [1, 1, 0, 0]


@virtual
async def test_a_batch_leaves_only_once_it_is_acknowledged_and_is_sent_again_if_it_is_not():
    sent, answers, count = [], asyncio.Queue(), BATCH + 5

    async def publish(steps):
        sent.append(steps)
        if not await answers.get():
            raise ConnectionError("no acknowledgement")

    async with bare_publisher(broker(publish), count) as writer:
        for answer, left in ((False, count), (True, count), (False, 5)):
            await asyncio.sleep(100)
            assert (writer.unsent, len(writer.outbox(999))) == (left, left)
            answers.put_nowait(answer)
        for _ in range(2):
            answers.put_nowait(True)
        await until(lambda: not writer.unsent)
        assert writer.outbox(999) == []
    first, rest = list(range(BATCH)), list(range(BATCH, count))
    assert (sent[:3], sent[-1]) == ([first, first, rest], rest)


@virtual
async def test_a_result_that_comes_while_a_batch_is_under_way_is_not_taken_for_sent():
    sent = []

    async def publish(steps):
        await asyncio.sleep(1)
        sent.extend(steps)
        if len(sent) < 6:
            writer.add_result(made_up(len(sent)))

    async with bare_publisher(broker(publish)) as writer:
        await asyncio.sleep(100)
        assert (sent, writer.unsent) == (list(range(6)), 0)


@pytest.mark.parametrize(("answer_s", "left"), [(0.1, 0), (60, 1)])
@virtual
async def test_at_the_end_a_last_message_leaves_only_if_it_is_acknowledged(answer_s, left):
    async def publish(steps):
        await asyncio.sleep(answer_s)

    counts = []
    async with bare_publisher(broker(publish), 0) as writer:
        await asyncio.sleep(10.05)
        writer.add_result(made_up(0))
        writer.database.close, close = lambda: counts.append(stored(writer)), writer.database.close
    close()
    assert counts == [[1, 0, left, left]]


def test_an_event_that_quotes_a_name_which_is_not_utf_8_is_stored_and_sent(writer):
    writer.add_event(replace(EVENT, message="no file \udcff"))
    assert stored(writer) == [0, 1, 1, 1]


def test_a_result_with_no_curves_gets_no_row_of_them(writer):
    writer.add_result(replace(made_up(0), curves=()))
    assert writer.database.table("curves").count == 0
