"""A message enters with its result, goes out in order, and leaves once it is acknowledged."""

import asyncio
import json
from contextlib import asynccontextmanager, closing, suppress
from functools import partial
from types import SimpleNamespace

import pytest

from cell.model import Event
from cell.remote._publisher import BATCH
from cell.store import Writer, open_for_writing
from tests.support import virtual
from tests.support.daemon import until
from tests.support.mqtt import TIME, bare_publisher, made_up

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
