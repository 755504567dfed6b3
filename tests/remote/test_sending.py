"""What the publisher sends and when, to a broker that only takes notes."""

import asyncio
import json
import sqlite3
from contextlib import asynccontextmanager, closing
from functools import partial
from unittest.mock import AsyncMock

import pytest

from cell.remote import Publisher
from cell.store import WriteQueue, Writer, open_for_writing
from harness.backlog import made_up
from harness.daemon import until
from tests.support import virtual
from tests.support.fakes import now
from tests.support.mqtt import beside


class Broker:
    def __init__(self, writes):
        self.writes, self.heard, self.dialled = writes, [], []
        self.down, self.fails_to_disconnect = False, False
        self.status = dict.fromkeys(("run", "fault", "waiting", "alarms"))
        self.status |= {"schema": 1, "cell": "c", "state": "idle"}
        self.view = {"map": {"dies": 0}}
        live = {"telemetry": {}}
        sender = Publisher("c", writes, self.connect, self.status.copy, live.copy, self.show)
        self.run = sender.run

    async def show(self):
        return dict(self.view)

    @asynccontextmanager
    async def connect(self, topic, will):
        self.dialled.append(now())
        try:
            yield self
        finally:
            if self.fails_to_disconnect:
                self.fails_to_disconnect = False
                raise ConnectionError("no goodbye")

    async def publish(self, messages, qos, retain):
        assert messages
        if self.down:
            raise ConnectionError("gone")
        for topic, text in messages:
            self.heard.append(
                (topic.split("/")[-1], round(now(), 1), qos, retain, json.loads(text))
            )

    def on(self, topic):
        return [tuple(rest) for heard, *rest in self.heard if heard == topic]

    def results(self):
        assert all((qos, retain) == (1, False) for _, qos, retain, _ in self.on("result"))
        return [(message["step"], at) for at, _, _, message in self.on("result")]

    def add(self, step):
        self.writes.submit(partial(Writer.add_result, result=made_up(step)))

    async def outage(self, seconds):
        self.down = True
        await asyncio.sleep(seconds)
        self.down = False


@asynccontextmanager
async def publishing():
    with closing(WriteQueue(Writer(open_for_writing(None), publishing=True))) as writes:
        broker = Broker(writes)
        async with beside(writes.run()), beside(broker.run()) as broker.task:
            yield broker


@virtual
async def test_status_goes_each_second_and_at_a_change_and_the_view_only_at_a_change():
    async with publishing() as broker:
        await asyncio.sleep(0.3)
        broker.status["state"] = "running"
        await asyncio.sleep(1.4)
        broker.view["map"] = {"dies": 1}
    states = [(int(at), *how, message["state"]) for at, *how, message in broker.on("status")]
    assert states == [
        (second, 1, True, state)
        for second, state in ((0, "idle"), (0, "running"), (1, "running"), (1, "offline"))
    ]
    assert [(int(at), *how) for at, *how, _ in broker.on("telemetry")] == [
        (0, 0, False),
        (1, 0, False),
    ]
    assert broker.on("map") == [(0, 0, True, {"dies": 0}), (1.7, 0, True, {"dies": 1})]


@virtual
async def test_a_result_goes_at_once_and_an_empty_outbox_is_not_read():
    async with publishing() as broker:
        await asyncio.sleep(0.1)
        broker.add(0)
        await asyncio.sleep(1)
        broker.writes.writer.outbox = lambda count: pytest.fail("it was read")
        await asyncio.sleep(1)
    assert broker.results() == [(0, 0.1)]


@virtual
async def test_after_an_outage_subscribers_get_a_head_start_and_recent_results_come_again():
    async with publishing() as broker:
        broker.add(0)
        await asyncio.sleep(10)
        broker.add(1)
        await asyncio.sleep(2.5)
        for count in (3, 4):
            await broker.outage(20)
            await until(lambda count=count: len(broker.results()) >= count)
            again_at = broker.results()[-1][1]
            assert 3 <= round(again_at - broker.dialled[-1], 1) <= 3.2
        await asyncio.sleep(10)
        await broker.outage(20)
        await asyncio.sleep(9)
    assert [step for step, _ in broker.results()] == [0, 1, 1, 1]


@virtual
async def test_a_lost_broker_is_dialled_ever_more_slowly_and_each_outage_begins_anew():
    async with publishing() as broker:
        for _ in range(2):
            await asyncio.sleep(10)
            broker.dialled.clear()
            await broker.outage(10)
            assert [round(at - broker.dialled[0]) for at in broker.dialled] == [0, 1, 3, 7]


@virtual
async def test_leaving_during_the_head_start_keeps_the_outbox():
    async with publishing() as broker:
        await broker.outage(0.1)
        broker.add(0)
        await asyncio.sleep(1)
    assert (broker.results(), len(broker.dialled)) == ([], 2)


@virtual
async def test_a_disconnect_that_fails_does_not_undo_the_cancel():
    async with publishing() as broker:
        await asyncio.sleep(1)
        broker.fails_to_disconnect = True
        broker.task.cancel()
        await asyncio.sleep(5)
        assert broker.task.cancelled()


@pytest.mark.parametrize("trouble", ["unwritable", "unreadable", "emptied"])
@virtual
async def test_nothing_is_sent_while_the_database_is_in_trouble(trouble):
    def outbox(count):
        if trouble == "unreadable":
            raise sqlite3.DatabaseError
        return []

    async with publishing() as broker:
        await asyncio.sleep(0.1)
        writes = broker.writes
        writes.writer.add_result(made_up(0))
        if trouble == "unwritable":
            writes.failure = "the disk is full"
        else:
            writes.writer.outbox = outbox
        await asyncio.sleep(2)
        assert broker.results() == []
        writes.failure = None
        vars(writes.writer).pop("outbox", None)
        await asyncio.sleep(1)
        assert [step for step, _ in broker.results()] == [0]


@virtual
async def test_leaving_with_nothing_to_send_writes_nothing():
    async with publishing() as broker:
        await asyncio.sleep(1)
        broker.writes.commit = AsyncMock()
    assert not broker.writes.commit.called
