"""The process in which the daemon's plug-in methods run. It is started by its path."""

import fcntl
import os
import pickle
import select
import signal
import sys
import traceback
from contextlib import suppress
from importlib.metadata import EntryPoint
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any


def _end_with_daemon(lifeline: int) -> None:
    """As the pipe's other end closes, the kernel kills this process and all that it started.

    A thread of our own could not: a plug-in may never let go of the interpreter.
    """
    fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpid())
    fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
    fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
    if select.select([lifeline], [], [], 0)[0]:
        sys.exit()
    # A service manager signals every process at once, and that must not count against a device.
    signal.signal(signal.SIGTERM, lambda number, frame: None)


def _give_way() -> None:
    os.nice(10)
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")


def _answer(target: str, call: tuple[Any, Any] | None) -> object:
    method = EntryPoint(name="", value=target, group="").load()
    if call is None:
        return None
    data, state = call
    settings = method.settings.__new__(method.settings)
    settings.__setstate__(state)
    return method(data, settings)


def main(channel: int, lifeline: int) -> None:
    _end_with_daemon(lifeline)
    _give_way()
    os.set_inheritable(channel, False)
    with Connection(channel) as daemon, suppress(EOFError, OSError):
        while request := daemon.recv_bytes():
            try:
                reply = pickle.dumps((None, _answer(*pickle.loads(request))))
            except BaseException as error:
                reply = pickle.dumps((f"raised {error!r:.300}", traceback.format_exc()))
            daemon.send_bytes(reply)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
