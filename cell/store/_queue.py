"""The one writer: takes writes in order, off the event loop, and drops none that can be stored."""

import asyncio
import logging
import sqlite3
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import TypeVar

from cell.store._file import DatabaseFile, without_waiting
from cell.store._schema import BUSY_S
from cell.store._writer import Writer

_RETRY_S = 1.0
_LOCKED_RETRY_S = 0.05
_HELD_S = 0.1
_LOOK_S = 0.5
_ADVICE = {
    sqlite3.SQLITE_FULL: "; make room on the disk",
    sqlite3.SQLITE_BUSY: "; close the program that is writing to it",
}
_log = logging.getLogger("cell")
_T = TypeVar("_T")
Write = Callable[[Writer], object]
_Waiting = tuple[Write, asyncio.Event, Callable[[], None] | None]


class WriteQueue:
    """A write that the disk refuses stays at the head of the line, and is tried until it holds.

    Meanwhile `failure` says what is wrong. `on_failure` is called as that begins, `on_behind`
    also as it ends, and `on_commit` after each commit. `on_mended` hears that the file had to be
    put back at its path. `on_rejected` hears of a write that no disk would take, and is left out.
    """

    def __init__(self, writer: Writer) -> None:
        self.writer = writer
        self.failure: str | None = None
        self.on_failure: Callable[[str], None] = lambda problem: None
        self.on_behind: Callable[[bool], None] = lambda behind: None
        self.on_commit: Callable[[], None] = lambda: None
        self.on_mended: Callable[[str], None] = partial(_log.warning, "%s")
        self.on_rejected: Callable[[str], None] = partial(_log.error, "%s")
        self._file = writer.database if isinstance(writer.database, DatabaseFile) else None
        self._line: deque[_Waiting] = deque()
        self._arrived = asyncio.Event()
        self._held = False
        self._reporting: set[asyncio.Event] = set()
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="database")

    @property
    def waiting(self) -> int:
        return len(self._line)

    def submit(self, write: Write, then: Callable[[], None] | None = None) -> asyncio.Event:
        """Put a write in line. Once it is durable, `then` is called and the event is set.

        For a write that is rejected, the event is set and `then` is not called.
        """
        self._line.append((write, done := asyncio.Event(), then))
        self._arrived.set()
        return done

    async def flush(self) -> None:
        """Wait until all that is now in line is durable."""
        if self._line:
            await self._line[-1][1].wait()

    async def settled_within(self, seconds: float) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self.flush()
                return True
        return False

    async def settled_unless_held(self, seconds: float) -> None:
        """Wait for a slow disk, but not for a lock or a failure, which may last all night."""
        for _ in range(round(seconds / _HELD_S)):
            if await self.settled_within(_HELD_S) or self._held:
                return

    async def read(self, query: Callable[[Writer], _T]) -> _T:
        """Run a query in the database's thread. It sees only what is committed."""

        def read() -> _T:
            if self._file is not None:
                self._file.prepare_read()
            return query(self.writer)

        return await self._in_thread(read)

    async def commit(self, writes: Sequence[Write]) -> None:
        """One attempt, out of turn, for when `run` has ended."""
        await self._in_thread(partial(self._commit, writes))

    async def run(self) -> None:
        while True:
            if await self._arrival():
                await self._write(list(self._line))
            else:
                await self._insist(self._tidy)
                self._caught_up()

    async def _arrival(self) -> bool:
        """False once it is time to look at the files."""
        if not self._line:
            self._arrived.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(None if self._file is None else _LOOK_S):
                    await self._arrived.wait()
        return bool(self._line)

    async def _write(self, batch: list[_Waiting]) -> None:
        rejected, confirmed = await self._insist(partial(self._commit, [w for w, _, _ in batch]))
        if not confirmed:  # it is committed, so it must not be written a second time
            await self._insist(self._confirm)
        self._caught_up()
        for number, (_, done, then) in enumerate(batch):
            self._line.popleft()
            if number in rejected:
                self._reject(done, rejected[number])
            elif then is not None:
                then()
            self._reporting.discard(done)
            done.set()
        self.on_commit()

    def _reject(self, done: asyncio.Event, error: Exception) -> None:
        _log.error("a write failed", exc_info=error)
        if done not in self._reporting:  # or an alarm that cannot be stored would raise the next
            known = len(self._line)
            self.on_rejected(f"a record cannot be stored, and is left out: {error!r:.300}")
            self._reporting.update(event for _, event, _ in list(self._line)[known:])

    async def _insist(self, call: Callable[[], _T]) -> _T:
        """Try until the disk takes it. Another program's brief lock is no failure."""
        loop = asyncio.get_running_loop()
        patient_until = loop.time() + BUSY_S
        while True:
            try:
                return await self._in_thread(call)
            except Exception as error:
                self._held = True
                code = getattr(error, "sqlite_errorcode", 0) & 0xFF
                problem = f"the database is not written: {error}{_ADVICE.get(code, '')}"
            if code == sqlite3.SQLITE_BUSY and loop.time() < patient_until:
                await asyncio.sleep(_LOCKED_RETRY_S)
                continue
            first, self.failure = self.failure is None, problem
            if first:
                self.on_behind(True)
                self.on_failure(problem)
            await asyncio.sleep(_RETRY_S)

    def _caught_up(self) -> None:
        self._held = False
        if self.failure is not None:
            self.failure = None
            self.on_behind(False)
        while self._file is not None and self._file.mended:
            self.on_mended(self._file.mended.popleft())

    def _in_thread(self, call: Callable[[], _T]) -> Awaitable[_T]:
        return asyncio.get_running_loop().run_in_executor(self._thread, call)

    def close(self) -> None:
        self._thread.shutdown()
        self.writer.database.close()

    # In the database's thread

    def _commit(self, writes: Sequence[Write]) -> tuple[dict[int, Exception], bool]:
        """The rejected writes by their place, and whether the rest is in the file at the path."""
        rejected = {}
        self._confirm()
        with without_waiting(self.writer.database), self.writer.transaction():
            for number, write in enumerate(writes):
                try:
                    with self.writer.part():
                        write(self.writer)
                except Exception as error:
                    if _may_pass(error):
                        raise
                    rejected[number] = error
        with suppress(sqlite3.DatabaseError, OSError):
            self._confirm()
            return rejected, True
        return rejected, False

    def _confirm(self) -> None:
        if self._file is not None:
            self._file.confirm()

    def _tidy(self) -> None:
        if self._file is not None:
            self._file.confirm()
            self._file.empty_log()


def _may_pass(error: Exception) -> bool:
    """Whether the trouble is with the disk, the file or the machine, and not with the write."""
    damaged = type(error) is sqlite3.DatabaseError
    return damaged or isinstance(error, sqlite3.OperationalError | OSError | MemoryError)
