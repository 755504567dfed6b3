"""Blocking calls that wait behind no other, and that nobody has to wait for."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any, TypeVar

_T = TypeVar("_T")


class _OwnThread(Executor):
    """Calls that hang would use up a pool, and a process waits at its exit for a pool's threads."""

    def __init__(self) -> None:
        self.outcome: Future[Any] = Future()
        self.outcome.set_running_or_notify_cancel()

    def submit(self, call: Callable[..., _T], /, *args: Any, **kwargs: Any) -> Future[_T]:
        def work() -> None:
            try:
                self.outcome.set_result(call(*args, **kwargs))
            except BaseException as error:
                # The loop would end on a `SystemExit`, and never pass on a `StopIteration`.
                plain = isinstance(error, Exception) and not isinstance(error, StopIteration)
                self.outcome.set_exception(error if plain else RuntimeError(repr(error)))

        threading.Thread(target=work, name="blocking call", daemon=True).start()
        return self.outcome


async def in_thread(call: Callable[[], _T], discard: Callable[[_T], object] = lambda _: None) -> _T:
    """Run a call in a thread of its own. If this is cancelled, `discard` gets the late outcome."""
    thread = _OwnThread()
    try:
        return await asyncio.get_running_loop().run_in_executor(thread, call)
    except asyncio.CancelledError:
        thread.outcome.add_done_callback(lambda late: late.exception() or discard(late.result()))
        raise
