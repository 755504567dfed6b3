"""The guard: a process that outlives a killed or frozen daemon, and takes the safe state for it.

It reads its orders, then heartbeats, from standard input. It has its links' libraries loaded and
none of its links open, since some instruments take one client only.
"""

import asyncio
import json
import os
import select
import signal
import sys
from contextlib import suppress
from pathlib import Path

from cell.instruments import Instruments
from cell.run import make_safe_alone
from firmware_bridge._internal import Cables, Clock, Connection

BEAT, FAREWELL, READY = b".", b"!", b"ready\n"


def _say(message: str) -> None:
    with suppress(OSError):
        # A log that nobody reads must not hold up the guard.
        if select.select([], [sys.stderr], [], 0)[1]:
            os.write(sys.stderr.fileno(), f"cell guard: {message}\n".encode())


def _watch(daemon: int, pid: int, patience_s: float, crash_note: int) -> str | None:
    """Wait until the daemon is gone. Return what befell it, or None if it left in good order."""
    while True:
        ready = select.select([0, daemon], [], [], patience_s)[0]
        beats = os.read(0, 4096) if 0 in ready else b""
        if FAREWELL in beats:
            return None
        if not beats:
            break
    if not ready:
        with suppress(OSError):
            state = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]
            if state not in "Tt":  # a stop signal came from outside, and is no device's fault
                os.write(crash_note, b"The daemon hung.\n")
    with suppress(ProcessLookupError):
        signal.pidfd_send_signal(daemon, signal.SIGKILL)
    select.select([daemon], [], [], 1.0)
    return "the daemon has died" if ready else "the daemon was frozen, and has been killed"


async def _main() -> int:
    orders = json.loads(sys.stdin.buffer.readline())
    connections = [Connection(**fields) for fields in orders["connections"]]
    instruments = Instruments(connections, Clock(orders["speed"]), Cables())
    os.write(1, READY)
    event = _watch(orders["pidfd"], orders["pid"], orders["patience_s"], orders["crash_note"])
    if event is None:
        return 0
    problems = await make_safe_alone(instruments)
    await instruments.close()
    _say(f"{event}; {'; '.join(problems) or 'the instruments are in the safe state'}")
    return bool(problems)


def main() -> None:
    for ending in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, signal.SIG_IGN)  # it goes when its work is done
    sys.exit(asyncio.run(_main()))
