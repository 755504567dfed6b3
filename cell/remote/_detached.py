"""Blocking calls that nobody has to wait for."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

_T = TypeVar("_T")


async def detached(call: Callable[[], _T], discard: Callable[[_T], object] = lambda _: None) -> _T:
    """Run a call in a thread of its own. If this is cancelled, `discard` gets the late outcome.

    A process waits at its exit for the loop's own threads, and so for a dead peer or name server.
    """
    outcome: Future[_T] = Future()
    outcome.set_running_or_notify_cancel()

    def work() -> None:
        try:
            outcome.set_result(call())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=work, name="detached", daemon=True).start()
    try:
        return await asyncio.wrap_future(outcome)
    except asyncio.CancelledError:
        outcome.add_done_callback(lambda late: late.exception() or discard(late.result()))
        raise
