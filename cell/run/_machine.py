"""The state machine: which run the cell has, how it ends, and the safe state after every ending."""

import asyncio
import logging
from collections import deque
from collections.abc import Coroutine
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from cell._errors import FaultError, InputError, Reason
from cell._threads import in_thread
from cell.environment import CoilMemory, Environment
from cell.instruments import Instruments
from cell.model import Run, RunState
from cell.plan import Plan, check_recipe
from cell.run._events import EventLog, StoredValue
from cell.run._job import Job
from cell.run._safe import make_safe
from cell.run._sequencer import Cell
from cell.run._states import OVER, TRANSITIONS, WORKING, State, Trigger
from cell.settings import Station, parse_recipe
from cell.store import WriteQueue, Writer
from firmware_bridge import InstrumentError
from firmware_bridge._internal import Clock

_log = logging.getLogger("cell")
_RETRY_SAFE_S = 5.0
_T = TypeVar("_T")


class StateMachine:
    """Commands and alarms only change the state. `run` alone acts on the hardware.

    So there is one path for every ending: the step is cancelled, the safe state is taken, and
    only then does the cell come to rest.
    """

    def __init__(
        self,
        station: Station,
        instruments: Instruments,
        writes: WriteQueue,
        clock: Clock,
        coil: CoilMemory | None = None,
    ) -> None:
        self.events = EventLog(station.name, writes, clock)
        self.fault = StoredValue(writes, "fault")
        self.loaded = StoredValue(writes, "wafer")
        self.latest = StoredValue(writes, "run")
        self.state = State.FAULT if self.fault.load() else State.IDLE
        self.faults_seen = 0
        self.job: Job | None = None
        self.last_job: Job | None = None
        self.queue: deque[Run] = deque()
        plant = instruments.plant
        memory = coil or StoredValue(writes, "coil")
        environment = Environment(
            station.thermal, station.magnet, plant, clock, memory, self.latch, self.events.alarm
        )
        strikes = StoredValue(writes, "strikes")
        self.cell = Cell(station, instruments, environment, writes, self.events, clock, strikes)
        writes.on_failure = partial(self.hold, "storage")
        self._wake = asyncio.Event()
        self._answered = asyncio.Event()
        self._task: asyncio.Task[Any] | None = None
        self._must_secure = False
        self._unconfirmed = False
        self._closing = False

    def _go(self, trigger: Trigger) -> bool:
        """The only place where the state changes. False if the trigger means nothing in it."""
        row, job = TRANSITIONS[self.state], self.job
        if trigger not in row:
            return False
        self.state = row[trigger] or (job.resumes_to if job else State.IDLE)
        if job and self.state in WORKING:
            job.resumes_to, job.waits_for = self.state, None
        self._wake.set()
        return True

    # What is wanted

    def latch(self, code: str, message: str) -> None:
        """Report a fault and end all work. The first one stays latched until `cell reset`."""
        self.faults_seen += 1
        if self.fault.load() is None:
            self.fault.set({"code": code, "message": message})
        self.events.alarm(code, message)
        while code == "quench" and self.queue:
            self.record(self.queue.popleft(), RunState.DROPPED, "dropped after a quench")
        self._go(Trigger.LATCH)
        self._interrupt()

    def reset(self) -> None:
        self.fault.set(None)
        self.events.alarms.clear()
        self._go(Trigger.RESET)

    def hold(self, code: str, message: str) -> None:
        self.events.alarm(code, message)
        self.pause(Reason(code, message), Trigger.HOLD)

    def pause(self, reason: Reason, trigger: Trigger = Trigger.PAUSE) -> None:
        job, held = self.job, self.state in (State.PAUSING, State.PAUSED)
        if self._go(trigger) and job and self.state not in OVER and not held:
            job.waits_for = reason
            self.record(job.run, RunState.PAUSED, reason.message)
            self._wind_up(job)

    def resume(self, job: Job) -> None:
        """The operator's word also confirms that the run's wafer is the one on the chuck."""
        asked = self.state is State.ASKING
        self._go(Trigger.RESUME)
        if asked:
            return self._answered.set()
        if self.state is State.RUNNING:
            self.loaded.set([job.run.lot, job.run.wafer])
        return self.record(job.run, RunState(self.state))

    def stop(self) -> None:
        if self._go(Trigger.STOP) and self.job and self.state is State.STOPPING:
            self.record(self.job.run, RunState.STOPPING)
            self._wind_up(self.job)

    def abort(self) -> None:
        self._go(Trigger.ABORT)
        self._interrupt()
        if self.job and self.job.ending is None:
            self._decide(self.job, RunState.ABORTED)

    def close(self) -> None:
        """End `run`. The present run stays as it is in the database, to resume on a restart."""
        self._closing = True
        self._interrupt()

    def _wind_up(self, job: Job) -> None:
        """Let the device under test finish, and cut any other wait short."""
        job.sequencer.break_off = self._must_secure = True
        if not job.sequencer.measuring:
            self._interrupt()

    def _interrupt(self) -> None:
        self._must_secure = True
        if self.job is not None:
            self.job.sequencer.break_off = True
        if self._task is not None:
            self._task.cancel()
        self._wake.set()

    async def _ask(self, question: Reason) -> None:
        self._answered.clear()
        if self.job and self._go(Trigger.ASK):
            self.job.waits_for = question
            self.events.event("run", "waiting", f"{question.message}, then `cell resume`")
        await self._answered.wait()

    async def prepare(self, run: Run, plan: Plan | None = None) -> Job:
        """Raises `InputError` where the station, as it now is, does not allow the run's recipe."""
        cell = self.cell
        if plan is None:
            source = f"the recipe of run {run.id}"
            recipe = await in_thread(partial(parse_recipe, run.recipe or "", source))
            plan = check_recipe(cell.station, cell.instruments, recipe, source, stored=True)
        tally = await cell.writes.read(lambda reader: reader.tally(run.id))
        return Job(cell, run, plan, tally, self._ask, self.hold)

    def take(self, job: Job, wait: Reason | None = None) -> None:
        """Make a run the present one. It waits unless its wafer is known to be loaded."""
        run, self.job, self.last_job = job.run, job, job
        self.events.run = run.id
        self.latest.set(run.id)
        if job.resumes_to is State.RUNNING and self.loaded.load() != [run.lot, run.wafer]:
            # Whatever becomes of this run, the operator may change the wafer from here on.
            self.loaded.set(None)
            wait = Reason("load", f"Load wafer {run.wafer} of lot {run.lot}")
        if wait is None:
            return self.resume(job)
        for trigger in (Trigger.RESUME, Trigger.PAUSE, Trigger.SECURED):
            self._go(trigger)
        job.waits_for = wait
        return self.record(run, RunState.PAUSED, f"{wait.message}, then `cell resume`", "waiting")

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
        self.cell.writes.submit(partial(Writer.update_run, run=run.id, **changes))
        message = message or f"lot {run.lot}, wafer {run.wafer}"
        self.events.event("run", code or state.value, message, run=run.id)

    def _decide(self, job: Job, ending: RunState) -> None:
        job.ending = ending
        self.record(job.run, ending)

    # What is done

    async def run(self) -> None:
        try:
            while self._must_secure or self.state in OVER or not self._closing:
                self._wake.clear()
                if self._must_secure:
                    await self._secure()
                elif self.state in OVER:
                    await self._interruptible(self._end())
                elif self.state is State.PAUSING:
                    self._go(Trigger.SECURED)
                elif self.job and self.state in WORKING:
                    await self._work(self.job)
                elif self._unconfirmed:
                    await self._try_again()
                else:
                    await self._wake.wait()
        except BaseException:
            await self._secure()
            raise

    async def _interruptible(self, work: Coroutine[Any, Any, _T]) -> _T | None:
        """None if it was interrupted. It has ended before any cleanup begins."""
        self._task = task = asyncio.create_task(work)
        try:
            await asyncio.wait([task])
        finally:
            self._task = None
            while not task.done():
                task.cancel()
                await asyncio.wait([task], timeout=0.1)
        return None if task.cancelled() else task.result()

    async def _try_again(self) -> None:
        """An instrument that did not answer may be back, and still on."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_RETRY_SAFE_S):
                await self._wake.wait()
                return
        self._unconfirmed = bool(await self.check_safe())
        if not self._unconfirmed:
            self.events.event("daemon", "safe", "the safe state is now confirmed")

    async def _work(self, job: Job) -> None:
        sequencer, parked = job.sequencer, None
        sequencer.break_off = False
        try:
            work = sequencer.run() if self.state is State.RUNNING else sequencer.park()
            parked = await self._interruptible(work)
        except FaultError as error:
            self.latch(error.code, str(error))
        except InstrumentError as error:
            self.latch("link", str(error))
        except Exception as error:
            _log.exception("the run failed")
            self.latch("exception", f"the daemon failed: {error!r}")
        await self._secure()
        if parked:
            self._go(Trigger.DONE)

    async def check_safe(self, *, keep_heater: bool = False) -> list[str]:
        """Take the safe state while no run is at work, and return what it cannot confirm."""
        environment = self.cell.environment
        heater = None if keep_heater else environment.secure_heater
        return await make_safe(self.cell.instruments, heater, environment.secure_magnet)

    async def _secure(self) -> None:
        """Take the safe state, and latch a fault for what it cannot confirm."""
        job, self._must_secure = self.job, False
        held = self.state is State.PAUSING and not self._closing
        keep = bool(held and job and job.waits_for and job.waits_for.code == "operator")
        problems = await self.check_safe(keep_heater=keep)
        if job is not None:
            job.sequencer.forget()
        self._unconfirmed = bool(problems)
        if problems:
            again = self._must_secure or keep
            self.latch("unsafe", "; ".join(problems))
            self._must_secure = again

    async def _end(self) -> None:
        """It may be interrupted, and begun again."""
        job, follower = self.job, None
        if job and job.ending is None:
            ending = RunState.COMPLETED if job.sequencer.whole else RunState.STOPPED
            self._decide(job, RunState.FAULTED if self.state is State.FAULTING else ending)
        while job and not (await self.cell.writes.settled_within(0.2) or self._closing):
            pass
        if self.state is State.COMPLETING and self.queue:
            try:
                follower = await self.prepare(self.queue[0])
            except InputError as error:
                self.events.alarm("recipe", str(error))
        follows = self.state is State.COMPLETING
        self.job = self.events.run = None
        self._go(Trigger.ENDED)
        if follower and follows and self.dequeue(follower.run.id):
            self.take(follower)
