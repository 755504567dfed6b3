"""All that outlives a daemon: the twin, the disk, the broker and the service manager."""

import asyncio
import json
import logging
import sqlite3
from collections import Counter
from contextlib import asynccontextmanager, contextmanager, suppress

from firmware_bridge import LinkError
from tests.simulation import product
from tests.simulation.loop import Process

_RESTART_S, _RETRY_START_S = 1.0, 5.0
_log = logging.getLogger("cell.night")


class BrokenError(AssertionError):
    """An invariant does not hold. `kind` names it, and failures are grouped by that."""

    def __init__(self, kind, detail):
        super().__init__(f"{kind}: {detail}")
        self.kind, self.detail = kind, detail


class Broker:
    def __init__(self):
        self.loses_acknowledgement = False
        self.received = []

    def deliver(self, topic, text):
        if topic.endswith(("/result", "/event")):
            self.received.append(json.loads(text)["id"])


class _Session:
    def __init__(self, world, process):
        self._world, self._process = world, process

    @asynccontextmanager
    async def __call__(self, topic, will):
        self._reach()
        yield self

    def _reach(self):
        if self._process.dead or self._world.lasting["broker-away"]:
            raise ConnectionError("no broker")

    async def publish(self, messages, qos, retain):
        broker = self._world.broker
        for topic, text in messages:
            self._reach()
            broker.deliver(topic, text)
        await asyncio.sleep(0)
        if broker.loses_acknowledgement:
            broker.loses_acknowledgement = False
            raise ConnectionError("the connection broke")


class _Cable:
    """A link that counts messages, and that carries nothing once its process is dead."""

    def __init__(self, inner, world, process):
        self._inner, self._world, self._process = inner, world, process
        self.close = inner.close
        process.links.append(inner)

    def __getattr__(self, name):
        if self._process.dead:
            raise LinkError("the process is dead")
        if name == "send":
            self._world.count_message()
        return getattr(self._inner, name)


class _Disk(product.Writer):
    def __init__(self, world, process):
        super().__init__(world.database, publishing=world.station.mqtt is not None)
        self._world, self._process = world, process

    @contextmanager
    def transaction(self):
        world = self._world
        world.count_message()
        if self._process.dead:
            raise sqlite3.OperationalError("the process is dead")
        world.unsaved = True
        if world.lasting["database-locked"]:
            busy_ms = world.database.execute("PRAGMA busy_timeout").fetchone()[0]
            asyncio.get_running_loop().takes(busy_ms / 1000)
            raise _refusal("database is locked", "SQLITE_BUSY")
        with super().transaction():
            yield
            if world.lasting["disk-full"]:
                raise _refusal("database or disk is full", "SQLITE_FULL")
        world.unsaved = False


def _refusal(message, name):
    error = sqlite3.OperationalError(message)
    error.sqlite_errorname, error.sqlite_errorcode = name, getattr(sqlite3, name)
    return error


class World:
    """`lasting` counts the troubles that have not cleared, by name or by (name, instrument)."""

    def __init__(self, station, twin):
        self.station, self.twin, self.clock = station, twin, twin.bench.clock
        self.database = product.open_for_writing(None)
        self.broker = Broker()
        self.lasting = Counter()
        self.unsaved = False
        self.daemon = self.process = None
        """The daemon, while one lives, and its process."""
        self.ending = False
        self.on_success = lambda who: None
        self.broken = None
        """What a guard has raised, since nobody awaits one."""
        self._guard = product.Guard(station, self.clock, lambda text: self.note(f"guard: {text}"))
        self._guarding = None
        self.messages = self._countdown = 0
        self._counted = asyncio.Event()

    def note(self, text):
        _log.info("== %s", text)

    def rows(self, query, *values):
        cursor = self.database.conn.execute(query, values)
        names = [column[0] for column in cursor.description]
        return [dict(zip(names, row, strict=True)) for row in cursor]

    def reachable(self, name):
        return not (self.lasting["dead", name] or self.lasting["refuse", name])

    @property
    def serving(self):
        """Whether commands are listened for."""
        return self.daemon is not None and self.daemon.ready and not self.process.dead

    @property
    def kept_away(self):
        """No daemon lives, and none is being started."""
        return not self.daemon and any(self.lasting[name] for name in ("kill", "sigterm", "freeze"))

    def count_message(self):
        self.messages += 1
        self._countdown -= 1
        if self._countdown == 0:
            self._counted.set()

    async def after_messages(self, count, timeout_s):
        """Return as a daemon or a guard sends the nth message from now, or begins a commit."""
        self._countdown = count
        self._counted.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._counted.wait()

    def terminate(self):
        if self.daemon is not None:
            self.ending = True
            self.process.signal(self.daemon.terminate)

    async def keep_a_daemon(self):
        """The service manager: start one, and after it has gone, the next."""
        while True:
            started = await self._take_over() and await self._live()
            await asyncio.sleep(_RESTART_S if started else _RETRY_START_S)
            while self.kept_away:
                await asyncio.sleep(0.5)

    async def _live(self):
        """One daemon's life. False if it refused to start."""
        process = Process()
        disk, session = _Disk(self, process), _Session(self, process)
        cables = self._cables(process)
        daemon = product.Served(self.station, self.clock, cables, disk, session, self._guard)
        self.daemon, self.process = daemon, process
        task = process.start(daemon.run(self.unsaved))
        await asyncio.wait([task])
        killed, error = process.dead, None if task.cancelled() else task.exception()
        self.daemon, self.ending = None, False
        await process.kill()
        if killed:
            self.note("the daemon is dead")
        elif isinstance(error, product.InputError):
            self.note(f"the daemon refuses to start: {error}")
        elif error:
            raise BrokenError("the daemon crashes", repr(error)) from error
        elif self._ended("the daemon", task.result()) and not daemon.leaves_a_guard:
            return True
        self._guarding = Process()
        self._guarding.start(self._stand_guard(self._guarding))
        return daemon.ready

    async def _stand_guard(self, process):
        try:
            self._ended("the guard", await self._guard.work(self._cables(process)))
        except Exception as error:
            self.broken = self.broken or (None if process.dead else error)

    def _ended(self, who, doubts):
        self.note(f"{who} has ended: {doubts or 'success'}")
        if not doubts:
            self.on_success(who)
        return not doubts

    async def _take_over(self):
        if self._guarding is not None:
            if self._guarding.tasks and not self._guard.hands_over():
                return False
            await self._guarding.kill()
        return True

    def _cables(self, process):
        return lambda *link: _Cable(self.twin.transport(*link), self, process)
