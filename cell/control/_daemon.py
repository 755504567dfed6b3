"""The daemon's tasks, from start-up to the last safe state. It knows of no process or socket."""

import asyncio
from collections.abc import Callable, Coroutine, Sequence
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from cell._errors import InputError
from cell.control._check import check_wiring
from cell.control._conductor import Conductor
from cell.control._desk import Desk
from cell.control._instruments import Instruments
from cell.settings._station import Station
from cell.store._journal import Journal
from cell.store._recorder import Recorder
from cell.store._rows import Run, RunState
from firmware_bridge import InstrumentError
from firmware_bridge._clock import Clock
from firmware_bridge._tasks import task_group

Service = Callable[[], Coroutine[Any, Any, None]]
_LAST_WRITES_S = 5.0
_FASTEST_HISTORY_S = 0.1


class Daemon:
    def __init__(
        self,
        station: Station,
        instruments: Instruments,
        recorder: Recorder,
        clock: Clock,
    ) -> None:
        check_wiring(station, instruments)
        self.conductor = Conductor(station, instruments, recorder, clock)
        self.desk = Desk(self.conductor)
        self.ready = asyncio.Event()
        self._cell = self.conductor.cell

    async def run(self, services: Sequence[Service] = ()) -> None:
        """Serve until `conductor.close()`. `services` run beside it once it is ready."""
        cell = self._cell
        async with task_group() as group:
            tasks = [group.create_task(cell.recorder.run())]
            await self._take_stock()
            background = (cell.environment.supervise, self._keep_history, *services)
            tasks += [group.create_task(task()) for task in background]
            self.ready.set()
            await self.conductor.conduct()
            cell.logbook.event("daemon", "stopped", "the daemon has ended")
            await cell.recorder.settled_within(_LAST_WRITES_S)
            for task in reversed(tasks):
                task.cancel()

    async def _take_stock(self) -> None:
        """Trust nothing of how the hardware was left: make it safe, then read it."""
        cell, conductor = self._cell, self.conductor
        unsafe = await conductor.check_safe()
        absent = await cell.instruments.connect(cell.instruments.drivers)
        if absent and not await self._coil_is_energised():
            raise InputError("; ".join(absent))
        check_wiring(cell.station, cell.instruments)
        cell.logbook.event("daemon", "started", "the daemon is ready")
        await cell.environment.start()
        if absent or unsafe:
            conductor.latch("link" if absent else "unsafe", "; ".join(absent or unsafe))
        await self._restore_runs()

    async def _coil_is_energised(self) -> bool:
        """Then the daemon stays up to watch the magnet, even with another instrument missing."""
        if (magnet := self._cell.instruments.plant.magnet) is None:
            return False
        try:
            reading = await magnet.read()
        except InstrumentError:
            return False
        return max(abs(reading.lead_a), abs(reading.stored_a or 0.0)) > 0.05

    async def _restore_runs(self) -> None:
        conductor, read = self.conductor, self._cell.recorder.read
        conductor.queue += await read(lambda reader: reader.runs_in(RunState.QUEUED))
        if run := await read(lambda reader: reader.run(conductor.latest.load() or "")):
            await self._restore(run)

    async def _restore(self, run: Run) -> None:
        conductor = self.conductor
        unfinished = run.state in (RunState.RUNNING, RunState.PAUSED, RunState.STOPPING)
        try:
            job = conductor.last_job = await conductor.prepare(run)
        except InputError as error:
            if unfinished:
                conductor.logbook.alarm("recipe", str(error))
                conductor.record(run, RunState.STOPPED)
            return
        if unfinished and conductor.fault.load():
            conductor.record(run, RunState.FAULTED)
        elif unfinished:
            job.stopping = run.state is RunState.STOPPING
            conductor.take(job, self._reason_to_ask(run))

    def _reason_to_ask(self, run: Run) -> str | None:
        policy = self._cell.station.recovery.resume
        if run.state is RunState.PAUSED:
            return "The run was waiting when the daemon ended"
        if policy == "ask":
            return "The daemon has restarted"
        if policy == "auto" and self._cell.environment.energised:
            return "The daemon has restarted, and the coil carries current"
        return None

    async def _keep_history(self) -> None:
        cell, settings = self._cell, self._cell.station.telemetry
        while cell.station.thermal or cell.station.magnet:
            now, read = cell.clock.timestamp(), cell.environment.conditions
            oldest = datetime.fromisoformat(now) - timedelta(days=settings.retention_days)
            row = {
                "time": now,
                "run": cell.logbook.run,
                "temperature_k": read.temperature_k,
                "field_t": read.field_t,
                "heater_w": read.heater_w,
                "heater_fraction": read.heater_fraction,
            }
            if cell.recorder.failure is None:
                cell.recorder.submit(
                    partial(Journal.add_telemetry, row=row, keep_from=oldest.isoformat())
                )
            await asyncio.sleep(max(settings.interval / cell.clock.speed, _FASTEST_HISTORY_S))
