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

from cell.control._conductor import Conductor
from cell.control._crash import CrashNote
from cell.control._daemon import Daemon, Service
from cell.control._standalone import exclusive, guarded, on_ending_signal
from cell.control._status import status
from cell.control._view import View
from cell.judge._result import SCHEMA
from cell.remote._broker import Dialler
from cell.remote._publisher import Connect, Publisher
from cell.remote._server import control_socket
from cell.settings._station import Station
from cell.store._journal import Journal
from cell.store._recorder import Recorder
from cell.store._schema import open_for_writing

_log = logging.getLogger("cell")


async def serve(station: Station) -> None:
    """Run until a signal. What can be wrong with files is found before an instrument is touched."""
    dialler = Dialler(station.mqtt) if station.mqtt else None
    async with exclusive(station) as access:
        journal = Journal(open_for_writing(station.database), publishing=dialler is not None)
        with closing(Recorder(journal)) as recorder:
            daemon = Daemon(station, access.instruments, recorder, access.clock)
            conductor = daemon.conductor
            services: list[Service] = [partial(_listen, daemon)]
            if dialler is not None:
                services.append(publisher(conductor, dialler.session).run)
            with on_ending_signal(conductor.close):
                async with guarded(station, access, conductor.logbook.alarm) as note:
                    conductor.cell.step_listeners.append(note.at_step)
                    recorder.on_behind = note.mark_unsaved
                    if note.cause:
                        conductor.logbook.alarm("crash", note.cause.partition("\n")[0])
                    if note.culprit:
                        conductor.cell.strike(*note.culprit)
                    services.append(partial(_caught_up, recorder, note))
                    # A full collection of what the imports made would cost the control loop a tick.
                    gc.freeze()
                    # A tick waits this long for a fit's thread at each of its many system calls.
                    sys.setswitchinterval(2e-4)
                    await daemon.run(services, unsaved=note.unsaved)


def publisher(conductor: Conductor, connect: Connect) -> Publisher:
    cell = conductor.cell
    sources = partial(status, conductor), partial(_live_topics, conductor), View(conductor).topics
    return Publisher(cell.station.name, cell.recorder, connect, *sources)


def _live_topics(conductor: Conductor) -> dict[str, Mapping[str, Any]]:
    cell = conductor.cell
    stamp = {"schema": SCHEMA, "cell": cell.station.name, "time": cell.clock.timestamp()}
    timing = {"loop_lateness_s": cell.environment.lateness_s}
    return {"telemetry": stamp | vars(cell.environment.conditions) | timing}


async def _caught_up(recorder: Recorder, note: CrashNote) -> None:
    """An unsaved mark has done its work once the pause that it caused is itself on disk."""
    await recorder.flush()
    note.mark_unsaved(False)


async def _listen(daemon: Daemon) -> None:
    path = daemon.conductor.cell.station.socket
    async with control_socket(path, daemon.desk.handle):
        _log.info("listening on %s", path)
        _notify("READY=1")
        await asyncio.Future()


def _notify(state: str) -> None:
    """Tell systemd, where it started us."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager, suppress(OSError):
            manager.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)
