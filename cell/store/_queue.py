"""The one writer: takes writes in order, off the event loop, and drops none."""

import asyncio
import sqlite3
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

from cell.store._writer import Writer

_RETRY_S = 1.0
_T = TypeVar("_T")
Write = Callable[[Writer], object]


class WriteQueue:
    """A write that the disk refuses stays at the head of the line, and is tried until it holds.

    Meanwhile `failure` says what is wrong. `on_failure` is called as that begins, `on_behind`
    also as it ends, and `on_commit` after each commit.
    """

    def __init__(self, writer: Writer) -> None:
        self.writer = writer
        self.failure: str | None = None
        self.on_failure: Callable[[str], None] = lambda problem: None
        self.on_behind: Callable[[bool], None] = lambda behind: None
        self.on_commit: Callable[[], None] = lambda: None
        self._line: deque[tuple[Write, asyncio.Event, Callable[[], None] | None]] = deque()
        self._arrived = asyncio.Event()
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="database")

    @property
    def waiting(self) -> int:
        return len(self._line)

    def submit(self, write: Write, then: Callable[[], None] | None = None) -> asyncio.Event:
        """Put a write in line. Once it is durable, `then` is called and the event is set."""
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

    async def read(self, query: Callable[[Writer], _T]) -> _T:
        """Run a query in the database's thread. It sees only what is durable."""
        return await asyncio.get_running_loop().run_in_executor(self._thread, query, self.writer)

    async def run(self) -> None:
        while True:
            while not self._line:
                self._arrived.clear()
                await self._arrived.wait()
            batch = list(self._line)
            try:
                await self._commit([write for write, _, _ in batch])
            except sqlite3.DatabaseError as error:
                if isinstance(error, sqlite3.IntegrityError | sqlite3.ProgrammingError):
                    raise
                first, self.failure = self.failure is None, f"the database is not written: {error}"
                if first:
                    self.on_behind(True)
                    self.on_failure(self.failure)
                await asyncio.sleep(_RETRY_S)
                continue
            if self.failure is not None:
                self.failure = None
                self.on_behind(False)
            for _, done, then in batch:
                self._line.popleft()
                if then is not None:
                    then()
                done.set()
            self.on_commit()

    async def _commit(self, writes: list[Write]) -> None:
        def commit(writer: Writer) -> None:
            with writer.transaction():
                for write in writes:
                    write(writer)

        await self.read(commit)

    def close(self) -> None:
        self._thread.shutdown()
        self.writer.database.close()
