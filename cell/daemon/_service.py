"""The daemon as a process: its lock, guard, signals, socket, broker and service manager."""

import asyncio
import gc
import logging
import os
import socket
import sys
from collections.abc import Mapping
from contextlib import closing, suppress
from functools import partial
from typing import Any

from cell.daemon._crash import CrashNote
from cell.daemon._daemon import Daemon, Service
from cell.daemon._standalone import exclusive, guarded, on_ending_signal
from cell.model import SCHEMA
from cell.remote import Connect, Dialler, Publisher, control_socket
from cell.run import StateMachine, View, status
from cell.settings import Station
from cell.store import WriteQueue, Writer, open_for_writing

_log = logging.getLogger("cell")


async def run_daemon(station: Station) -> None:
    """Run until a signal. What can be wrong with files is found before an instrument is touched."""
    dialler = Dialler(station.mqtt) if station.mqtt else None
    async with exclusive(station) as access:
        writer = Writer(open_for_writing(station.database), publishing=dialler is not None)
        with closing(WriteQueue(writer)) as writes:
            daemon = Daemon(station, access.instruments, writes, access.clock)
            machine = daemon.machine
            services: list[Service] = [partial(_listen, daemon)]
            if dialler is not None:
                services.append(publisher(machine, dialler.session).run)
            with on_ending_signal(machine.close):
                async with guarded(station, access, machine.events.alarm) as note:
                    machine.cell.step_listeners.append(note.at_step)
                    writes.on_behind = note.mark_unsaved
                    if note.cause:
                        machine.events.alarm("crash", note.cause.partition("\n")[0])
                    if note.culprit:
                        machine.cell.strike(*note.culprit)
                    services.append(partial(_caught_up, writes, note))
                    # A full collection of what the imports made would cost the control loop a tick.
                    gc.freeze()
                    # A tick waits this long for a fit's thread at each of its many system calls.
                    sys.setswitchinterval(2e-4)
                    await daemon.run(services, unsaved=note.unsaved)


def publisher(machine: StateMachine, connect: Connect) -> Publisher:
    cell = machine.cell
    sources = partial(status, machine), partial(_live_topics, machine), View(machine).topics
    return Publisher(cell.station.name, cell.writes, connect, *sources)


def _live_topics(machine: StateMachine) -> dict[str, Mapping[str, Any]]:
    cell = machine.cell
    stamp = {"schema": SCHEMA, "cell": cell.station.name, "time": cell.clock.timestamp()}
    timing = {"loop_lateness_s": cell.environment.lateness_s}
    return {"telemetry": stamp | vars(cell.environment.conditions) | timing}


async def _caught_up(writes: WriteQueue, note: CrashNote) -> None:
    """An unsaved mark has done its work once the pause that it caused is itself on disk."""
    await writes.flush()
    note.mark_unsaved(False)


async def _listen(daemon: Daemon) -> None:
    path = daemon.machine.cell.station.socket
    async with control_socket(path, daemon.commands.handle):
        _log.info("listening on %s", path)
        _notify("READY=1")
        await asyncio.Future()


def _notify(state: str) -> None:
    """Tell systemd, where it started us."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager, suppress(OSError):
            manager.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)
