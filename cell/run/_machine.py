"""The state machine: which run is in hand, how it ends, and the safe state after every ending."""

import asyncio
import enum
import logging
from collections import deque
from contextlib import suppress
from functools import partial
from typing import Any

from cell._errors import FaultError, InputError
from cell.environment import Environment
from cell.instruments import Instruments
from cell.model import Run, RunState
from cell.plan import Plan, check_recipe
from cell.run._events import EventLog, StoredValue
from cell.run._job import Job
from cell.run._safe import make_safe
from cell.run._sequencer import Cell
from cell.settings import Station, parse_recipe
from cell.store import WriteQueue, Writer
from firmware_bridge import InstrumentError
from firmware_bridge._internal import Clock

_log = logging.getLogger("cell")
_RETRY_SAFE_S = 5.0


class State(enum.StrEnum):
    IDLE = "idle"
    RUNNING = "running"
    PAUSED = "paused"
    STOPPING = "stopping"
    FAULT = "fault"


class StateMachine:
    """Commands and alarms only set what is wanted. `run` alone acts on the hardware.

    So there is one path for every ending: the step is cancelled, the safe state is taken, and
    only then does the state change.
    """

    def __init__(
        self,
        station: Station,
        instruments: Instruments,
        writes: WriteQueue,
        clock: Clock,
    ) -> None:
        self.events = EventLog(station.name, writes, clock)
        self.fault = StoredValue(writes, "fault")
        self.loaded = StoredValue(writes, "wafer")
        self.latest = StoredValue(writes, "run")
        self.faults_seen = 0
        self.job: Job | None = None
        self.last_job: Job | None = None
        self.queue: deque[Run] = deque()
        plant = instruments.plant
        memory = StoredValue(writes, "coil")
        environment = Environment(
            station.thermal, station.magnet, plant, clock, memory, self.latch, self.events.alarm
        )
        strikes = StoredValue(writes, "strikes")
        self.cell = Cell(station, instruments, environment, writes, self.events, clock, strikes)
        writes.on_failure = partial(self.pause_with_alarm, "storage")
        self._wake = asyncio.Event()
        self._working = False
        self._must_secure = False
        self._unconfirmed = False
        self._closing = False

    @property
    def state(self) -> State:
        job, busy = self.job, self._working or self._must_secure
        if self.fault.load():
            return State.STOPPING if busy or job else State.FAULT
        if job is None:
            return State.IDLE
        if job.question or (self.cell.writes.failure if job.over else job.hold and not busy):
            return State.PAUSED
        return State.STOPPING if job.stopping or job.aborted else State.RUNNING

    # What is wanted

    def latch(self, code: str, message: str) -> None:
        """Report a fault and end all work. The first one stays latched until `cell reset`."""
        self.faults_seen += 1
        if self.fault.load() is None:
            self.fault.set({"code": code, "message": message})
        self.events.alarm(code, message)
        while "quench" in code and self.queue:
            self.record(self.queue.popleft(), RunState.DROPPED, "dropped after a quench")
        self._interrupt()

    def pause_with_alarm(self, code: str, message: str) -> None:
        self.events.alarm(code, message)
        self.pause(message, keep_heater=False)

    def pause(self, why: str, *, keep_heater: bool) -> None:
        if (job := self.job) is None or job.over:
            return
        if job.hold is None:
            self.record(job.run, RunState.PAUSED, why)
        self._must_secure |= job.keep_heater and not keep_heater
        job.hold, job.keep_heater = why, keep_heater
        job.wind_up()
        self._wake.set()

    def resume(self, job: Job) -> None:
        """The operator's word also confirms that the run's wafer is the one on the chuck."""
        job.hold, job.keep_heater = None, False
        if not job.stopping:
            self.loaded.set([job.run.lot, job.run.wafer])
        self.record(job.run, RunState.STOPPING if job.stopping else RunState.RUNNING)
        self._wake.set()

    def stop(self, job: Job) -> None:
        job.hold, job.keep_heater, job.stopping = None, False, True
        self.record(job.run, RunState.STOPPING)
        job.wind_up()
        self._wake.set()

    def abort(self, job: Job) -> None:
        job.aborted, job.over, job.keep_heater = True, True, False
        self._interrupt()
        self.record(job.run, RunState.ABORTED)

    def close(self) -> None:
        """End `run`. A run in hand stays as it is in the database, to resume on a restart."""
        self._closing = True
        self._interrupt()

    def _interrupt(self) -> None:
        self._must_secure = True
        if self.job is not None:
            self.job.cancel()
        self._wake.set()

    async def prepare(self, run: Run, plan: Plan | None = None) -> Job:
        """Raises `InputError` where the station, as it now is, does not allow the run's recipe."""
        cell = self.cell
        if plan is None:
            source = f"the recipe of run {run.id}"
            recipe = await asyncio.to_thread(parse_recipe, run.recipe or "", source)
            plan = check_recipe(cell.station, cell.instruments, recipe, source)
        tally = await cell.writes.read(lambda reader: reader.tally(run.id))
        return Job(cell, run, plan, tally, self.pause_with_alarm)

    def take(self, job: Job, hold: str | None = None) -> None:
        """Put a run in hand. It waits for the operator unless its wafer is known to be loaded."""
        self.job = self.last_job = job
        self.events.run = job.run.id
        self.latest.set(job.run.id)
        if request := self.load_request():
            # Whatever becomes of this run, the operator may change the wafer from here on.
            self.loaded.set(None)
            hold = request
        if hold is None:
            self.resume(job)
        else:
            job.hold = hold
            self.record(job.run, RunState.PAUSED, f"{hold}, then `cell resume`", code="waiting")

    def load_request(self) -> str | None:
        """What the operator confirms by resuming, if the run's wafer is not known to be loaded."""
        job = self.job
        if job is None or job.stopping or self.loaded.load() == [job.run.lot, job.run.wafer]:
            return None
        return f"Load wafer {job.run.wafer} of lot {job.run.lot}"

    def dequeue(self, id: str) -> Run | None:
        run = next((run for run in self.queue if run.id == id), None)
        if run is not None:
            self.queue.remove(run)
        return run

    def record(
        self, run: Run, state: RunState, message: str | None = None, code: str | None = None
    ) -> None:
        """Store and report a run's new state."""
        now, instruments = self.cell.clock.timestamp(), dict(self.cell.instruments.identities)
        going = state in (RunState.QUEUED, RunState.RUNNING, RunState.PAUSED, RunState.STOPPING)
        changes: dict[str, Any] = {"state": state, "ended": None if going else now}
        if state is RunState.RUNNING:
            code = "resumed"
            if self.job is not None and not self.job.started:
                self.job.started, code = True, "started"
                changes |= {"started": now, "instruments": instruments}
        self.events.event(
            "run",
            code or state.value,
            message or f"lot {run.lot}, wafer {run.wafer}",
            run=run.id,
            together_with=partial(Writer.update_run, run=run.id, **changes),
        )

    # What is done

    async def run(self) -> None:
        try:
            while self._must_secure or not self._closing:
                self._wake.clear()
                if self._must_secure or self._may_work():
                    await self._turn()
                elif self._unconfirmed:
                    await self._try_again()
                else:
                    await self._wake.wait()
        except BaseException:
            await self.secure()
            raise

    async def _try_again(self) -> None:
        """An instrument that did not answer may be back, and still on."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_RETRY_SAFE_S):
                await self._wake.wait()
                return
        self._unconfirmed = bool(await self.check_safe())
        if not self._unconfirmed:
            self.events.event("daemon", "safe", "the safe state is now confirmed")

    def _may_work(self) -> bool:
        job = self.job
        return job is not None and not (job.hold or job.aborted or self.fault.load())

    async def _turn(self) -> None:
        job, parked = self.job, False
        self._working = True
        try:
            if job is not None and not self._must_secure:
                parked = await self._work(job)
            await self.secure()
            if job is not None and (parked or job.aborted or self.fault.load()):
                await self._end(job, parked)
        finally:
            self._working = False

    async def _work(self, job: Job) -> bool:
        try:
            return await job.work()
        except FaultError as error:
            self.latch(error.code, str(error))
        except InstrumentError as error:
            self.latch("link", str(error))
        except Exception as error:
            _log.exception("the run failed")
            self.latch("exception", f"the daemon failed: {error!r}")
        return False

    async def check_safe(self) -> list[str]:
        """Take the safe state while no run is in hand, and return what it cannot confirm."""
        environment = self.cell.environment
        return await make_safe(
            self.cell.instruments, environment.secure_heater, environment.secure_magnet
        )

    async def secure(self) -> None:
        """Take the safe state, and latch a fault for what it cannot confirm."""
        environment, job = self.cell.environment, self.job
        self._must_secure = False
        keep = job and job.keep_heater and not self.fault.load() and not self._closing
        heater = None if keep else environment.secure_heater
        problems = await make_safe(self.cell.instruments, heater, environment.secure_magnet)
        if job is not None:
            job.sequencer.forget()
        self._unconfirmed = bool(problems)
        if problems:
            again = self._must_secure or bool(keep)
            self.latch("unsafe", "; ".join(problems))
            self._must_secure = again

    async def _end(self, job: Job, parked: bool) -> None:
        ending = RunState.ABORTED
        if not job.aborted:
            ending = RunState.COMPLETED if job.sequencer.whole else RunState.STOPPED
            ending = ending if parked else RunState.FAULTED
            job.over = True
            self.record(job.run, ending)
        while not (await self.cell.writes.settled_within(0.2) or self._closing):
            pass
        follower = await self._next_in_queue() if ending is RunState.COMPLETED else None
        self.job = self.events.run = None
        held = job.stopping or job.hold or self.fault.load()
        if follower and not held and self.dequeue(follower.run.id):
            self.take(follower)

    async def _next_in_queue(self) -> Job | None:
        if not self.queue:
            return None
        try:
            return await self.prepare(self.queue[0])
        except InputError as error:
            self.events.alarm("recipe", str(error))
            return None
