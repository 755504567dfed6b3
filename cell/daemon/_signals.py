"""The signals that end a command in good order."""

import asyncio
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager

ENDING_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@contextmanager
def on_ending_signal(action: Callable[[], object]) -> Iterator[None]:
    """They share one path, and a second one does no more than the first.

    One that is ignored, as under `nohup` or in a shell's background job, stays ignored.
    """
    loop = asyncio.get_running_loop()
    heeded = [number for number in ENDING_SIGNALS if signal.getsignal(number) != signal.SIG_IGN]
    for number in heeded:
        loop.add_signal_handler(number, action)
    try:
        yield
    finally:
        for number in heeded:
            loop.remove_signal_handler(number)
