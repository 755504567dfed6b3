"""The daemon's side of the guard: starts it, feeds it, replaces it, dismisses it."""

import asyncio
import json
import logging
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict

from cell._errors import CellError
from cell.daemon._guard_process import BEAT, FAREWELL, READY
from cell.settings import Station

_BEAT_S = 0.1


class Heartbeat:
    """The beat comes from the event loop, so it stops when control stops.

    Unless `dismiss` is called, the guard takes the safe state when this process ends.
    """

    def __init__(self, station: Station, speed: float, lock: int, crash_note: int) -> None:
        pidfd = os.pidfd_open(os.getpid())
        self._inherited = (pidfd, lock, crash_note)
        self._orders = {
            "connections": [asdict(connection) for connection in station.connections()],
            "speed": speed,
            "pid": os.getpid(),
            "pidfd": pidfd,
            "crash_note": crash_note,
            "patience_s": station.recovery.frozen_after,
        }
        self._guard: subprocess.Popen[bytes] | None = None

    def start_guard(self) -> None:
        """Blocks until the guard is watching."""
        guard = subprocess.Popen(
            [sys.executable, "-P", "-c", "from cell.daemon._guard_process import main; main()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            pass_fds=self._inherited,
            start_new_session=True,
        )
        assert guard.stdin is not None
        assert guard.stdout is not None
        with guard.stdout, suppress(OSError):
            guard.stdin.write(json.dumps(self._orders).encode() + b"\n")
            if guard.stdout.readline() == READY:
                os.set_blocking(guard.stdin.fileno(), False)
                self._guard = guard
                return
        raise CellError(f"the guard process did not start (exit code {guard.wait()})")

    async def run(self, on_alarm: Callable[[str, str], None]) -> None:
        while True:
            if not self._send(BEAT):
                on_alarm("guard", "the guard process has ended; starting another")
                await asyncio.to_thread(self._replace)
                logging.getLogger("cell").info("a guard is watching again")
            await asyncio.sleep(_BEAT_S)

    def _replace(self) -> None:
        self._reap()
        self.start_guard()

    def _send(self, word: bytes) -> bool:
        if self._guard is None or self._guard.stdin is None:
            return False
        try:
            self._guard.stdin.write(word)
        except BrokenPipeError:
            return False
        return True

    def dismiss(self) -> None:
        self._send(FAREWELL)
        self._reap()

    def _reap(self) -> None:
        guard, self._guard = self._guard, None
        if guard is not None and guard.stdin is not None:
            guard.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                guard.wait(2.0)
