"""All that outlives a daemon: the twin, the disk and the broker. Daemons live and die in it."""

import asyncio
import json
import sqlite3
from contextlib import asynccontextmanager, contextmanager, suppress

from cell.daemon import Daemon
from cell.daemon._service import publisher
from cell.instruments import Instruments
from cell.run import make_safe_alone
from cell.store import Reader, WriteQueue, Writer, open_for_writing
from firmware_bridge import LinkError


class Broker:
    def __init__(self):
        self.up = True
        self.loses_acknowledgement = False
        self.received = []

    def deliver(self, topic, text):
        if topic.endswith(("/result", "/event")):
            self.received.append(json.loads(text)["id"])


class _Cable:
    """A link that counts messages, and that carries nothing once its daemon is dead."""

    def __init__(self, inner, life):
        self._inner, self._life = inner, life

    def __getattr__(self, name):
        if self._life.dead and name != "close":
            raise LinkError("the process is dead")
        if name == "send":
            self._life.world.activity()
        return getattr(self._inner, name)


class _Disk(Writer):
    def __init__(self, life):
        super().__init__(life.world.database, publishing=True)
        self._life = life

    @contextmanager
    def transaction(self):
        self._life.world.activity()
        with super().transaction():
            yield
            if self._life.dead or self._life.world.disk_full:
                raise sqlite3.OperationalError("database or disk is full")


class Life:
    """One daemon process."""

    def __init__(self, world):
        self.world, self.dead = world, False
        station, clock = world.station, world.twin.bench.clock
        self._instruments = Instruments(station.connections(), clock, self._cable)
        self.daemon = Daemon(station, self._instruments, WriteQueue(_Disk(self)), clock)
        self.machine = self.daemon.machine
        self.task = asyncio.create_task(self._run())

    def _cable(self, connection, dialect):
        return _Cable(self.world.twin.transport(connection, dialect), self)

    async def _run(self):
        try:
            await self.daemon.run([publisher(self.machine, self._session).run])
        finally:
            await self._instruments.close()

    @asynccontextmanager
    async def _session(self, topic, will):
        self._reach_broker()
        yield self

    def _reach_broker(self):
        if self.dead or not self.world.broker.up:
            raise ConnectionError("no broker")

    async def publish(self, messages, qos, retain):
        broker = self.world.broker
        for topic, text in messages:
            self._reach_broker()
            broker.deliver(topic, text)
        await asyncio.sleep(0)
        if broker.loses_acknowledgement:
            broker.loses_acknowledgement = False
            raise ConnectionError("the connection broke")

    async def kill(self):
        """SIGKILL: from this instant nothing that it does has any effect."""
        self.dead = True
        for driver in self._instruments.drivers.values():
            await driver.close()
        self.task.cancel()
        with suppress(asyncio.CancelledError, Exception):
            await self.task


class World:
    def __init__(self, station, twin):
        self.station, self.twin = station, twin
        self.database = open_for_writing(None)
        self.reader = Reader(self.database)
        self.broker = Broker()
        self.disk_full = False
        self._countdown = 0
        self._reached = asyncio.Event()

    def activity(self):
        self._countdown -= 1
        if self._countdown == 0:
            self._reached.set()

    async def after_messages(self, count, timeout_s):
        """Return as the daemon sends its nth message from now, or begins a commit."""
        self._countdown = count
        self._reached.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._reached.wait()

    async def guard(self):
        clock = self.twin.bench.clock
        instruments = Instruments(self.station.connections(), clock, self.twin.transport)
        problems = await make_safe_alone(instruments)
        await instruments.close()
        return problems
