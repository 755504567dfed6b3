"""The operator's commands: which are allowed in which state, and what each one does."""

import asyncio
import secrets
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from functools import partial
from importlib.metadata import version
from typing import Annotated, Any, Literal

from pydantic import Field, StrictInt

from cell._errors import CellError, InputError, Reason, UnavailableError
from cell._locate import MAX_FILE_BYTES
from cell._threads import in_thread
from cell._units import Hertz, Number, Settings, Tesla
from cell._validation import Name, validate
from cell.judge import choose_baseline, die_counts
from cell.model import Run, RunState
from cell.plan import Plan, check_recipe
from cell.run._correction import correct_meter
from cell.run._job import Job
from cell.run._machine import StateMachine
from cell.run._states import OVER, TRANSITIONS, State, Trigger
from cell.run._status import shown_state, status
from cell.run._view import View
from cell.settings import parse_recipe
from firmware_bridge import InstrumentError

MAX_QUEUE = 25
_EFFECT_S = 20.0
_CONTINUABLE = (RunState.STOPPED, RunState.FAULTED)
Reply = dict[str, Any]


class Request(Settings):
    command: str
    run: str | None = None
    recipe: Annotated[str, Field(max_length=MAX_FILE_BYTES)] = ""  # which also checks its Unicode
    source: str = "recipe"
    lot: Name | None = None
    wafer: Name | None = None
    attributes: dict[Name, Number] = Field(default_factory=dict, max_length=50)
    baseline: str | None = None
    persistent_field: Tesla | None = None
    standard: Literal["open", "short"] = "open"
    frequency: Hertz = 1e6
    pins: tuple[StrictInt, StrictInt] | None = None
    probes_up: bool = False


class Commands:
    """Status, abort and park never wait behind another command."""

    def __init__(self, machine: StateMachine) -> None:
        self._machine = machine
        self._cell = machine.cell
        self._one_at_a_time = asyncio.Lock()
        self._software = version("probe-cell")
        self._view = View(machine)

    async def handle(self, message: Mapping[str, Any], user: str) -> Reply:
        try:
            request = validate(Request, message)
        except ValueError as error:
            raise InputError(str(error)) from error
        machine = self._machine
        match request.command:
            case "status":
                return status(machine)
            case "view":
                return {**await self._view.topics(), "status": status(machine)}
            case "queue":
                return {"runs": [_brief(run) for run in machine.runs.queue]}
            case "run":
                return await self._report(request.run or "")
            case "park":
                self._log("park", user, None)
                machine.park(probes_up=request.probes_up)
                return status(machine)
            case "parking":
                problems = None if machine.parking.wanted else machine.parking.problems
                return status(machine) | {"problems": problems}
            case "abort" | "stop" | "pause":
                return await self._end_or_hold(Trigger(request.command), user)
        actions: Mapping[str, Callable[[Request, str], Awaitable[Reply]]] = {
            "start": partial(self._start, was_idle=machine.state is State.IDLE),
            "resume": self._resume,
            "reset": self._reset,
            "correct": self._correct,
            "drop": self._drop,
        }
        if request.command not in actions:
            raise InputError(f"the daemon knows no command {request.command[:40]!r}")
        async with self._one_at_a_time:
            if request.command != "drop":
                self._require(Trigger(request.command))
            reply = await actions[request.command](request, user)
            await self._cell.writes.settled_unless_held(_EFFECT_S)
            return status(machine) | reply

    def _require(self, command: Trigger) -> None:
        machine, failure = self._machine, self._cell.writes.failure
        if (fault := machine.fault.load()) and command in (Trigger.START, Trigger.RESUME):
            raise UnavailableError(
                f"a fault is latched: {fault['message']}; mend it, then `cell reset`"
            )
        if failure and command in (Trigger.START, Trigger.RESUME, Trigger.RESET):
            raise UnavailableError(f"cannot {command}: {failure}")
        if command is Trigger.CORRECT and machine.recovery.busy:
            raise UnavailableError("cannot correct: an instrument does not answer")
        if command not in TRANSITIONS[machine.state]:
            raise UnavailableError(f"cannot {command}: the cell's state is {shown_state(machine)}")

    def _log(self, command: str, user: str, run: str | None, message: str = "") -> None:
        self._cell.events.event("operator", command, message or command, run=run, user=user)

    async def _end_or_hold(self, command: Trigger, user: str) -> Reply:
        self._require(command)
        machine, job = self._machine, self._machine.job
        if job is not None and job.ending is None:
            self._log(command, user, job.run.id)
        if command is Trigger.PAUSE:
            machine.pause(Reason("operator", f"Paused by {user}"))
        else:
            (machine.abort if command is Trigger.ABORT else machine.stop)()
        with suppress(TimeoutError):
            async with asyncio.timeout(_EFFECT_S):
                await self._cell.writes.settled_unless_held(_EFFECT_S)
                # A stop may have hours of parking ahead, so the answer does not wait for that.
                while command is not Trigger.STOP and self._on_its_way():
                    await asyncio.sleep(0.01)
        problems = machine.recovery.unconfirmed
        if command is Trigger.ABORT and machine.securing and not problems:
            problems = ["an instrument is slow to answer"]
        if problems and command is not Trigger.STOP:
            raise CellError(
                f"the {command} is accepted, but the safe state is not confirmed: "
                f"{'; '.join(problems)}; the cell goes on trying"
            )
        return status(machine)

    def _on_its_way(self) -> bool:
        machine = self._machine
        stuck = machine.recovery.unconfirmed or machine.parking.wanted or self._cell.writes.failure
        return machine.securing or (machine.state in (State.PAUSING, *OVER) and not stuck)

    async def _start(self, request: Request, user: str, *, was_idle: bool) -> Reply:
        machine, cell = self._machine, self._cell
        recipe = await in_thread(partial(parse_recipe, request.recipe, request.source))
        plan = await in_thread(
            partial(check_recipe, cell.station, cell.instruments, recipe, request.source)
        )
        run = await self._new_run(request, user, plan)
        job = await machine.prepare(run, plan)
        self._require(Trigger.START)
        if machine.state is not State.IDLE and len(machine.runs.queue) >= MAX_QUEUE:
            raise UnavailableError(f"the queue is full, at {MAX_QUEUE} runs")
        cell.writes.submit(lambda writer: writer.add_run(run))
        self._log("start", user, run.id, f"{recipe.name} on lot {run.lot}, wafer {run.wafer}")
        if machine.state is State.IDLE:
            if was_idle:  # starting then is the operator's word that this wafer is loaded
                machine.runs.loaded.set([run.lot, run.wafer])
            machine.take(job)
        else:
            machine.runs.queue.append(run)
            machine.runs.record(run, RunState.QUEUED)
        return {"accepted": run.id}

    async def _new_run(self, request: Request, user: str, plan: Plan) -> Run:
        if request.lot is None or request.wafer is None:
            raise InputError("a run needs its lot and wafer")
        cell, recipe, now = self._cell, plan.recipe, self._cell.clock.timestamp()
        uses = {**recipe.extract, **recipe.groups}
        compares = any(use.registered.reference == "run" for use in uses.values())
        baseline = None
        if compares or request.baseline:
            choose = partial(
                choose_baseline, lot=request.lot, wafer=request.wafer, named=request.baseline
            )
            baseline = await cell.writes.read(choose)
        stamp = "".join(filter(str.isdigit, now))
        return Run(
            id=f"{stamp[:8]}-{stamp[8:14]}-{secrets.token_hex(3)}",
            cell=cell.station.name,
            lot=request.lot,
            wafer=request.wafer,
            state=RunState.QUEUED,
            operator=user,
            queued=now,
            total=plan.total,
            attributes=request.attributes,
            baseline=baseline,
            recipe=request.recipe,
            methods={
                name: {"method": use.method, "settings": use.chosen} for name, use in uses.items()
            },
            station=cell.station.model_dump(mode="json", exclude={"simulation"}),
            software=self._software,
        )

    async def _resume(self, request: Request, user: str) -> Reply:
        machine, job = self._machine, self._machine.job
        if job is None:
            job = await self._continuation(request.run)
            self._require(Trigger.RESUME)
            self._log("resume", user, job.run.id)
            machine.runs.dequeue(job.run.id)
            machine.take(job)
        elif request.run not in (None, job.run.id):
            raise UnavailableError(f"cannot resume {request.run}: run {job.run.id} has not ended")
        else:
            self._log("resume", user, job.run.id)
            machine.resume(job)
        return {}

    async def _continuation(self, wanted: str | None) -> Job:
        """The named run; else the last one, if it was cut short; else the first in the queue."""
        machine = self._machine
        last = wanted or (machine.last_job.run.id if machine.last_job else "")
        run = await self._cell.writes.read(lambda reader: reader.run(last))
        if wanted and run is None:
            raise InputError(f"there is no run {wanted!r}")
        if run is None or run.state not in (*_CONTINUABLE, RunState.QUEUED):
            if wanted or not machine.runs.queue:
                ended = f"run {run.id} is {run.state}" if run else "there is no run to go on with"
                raise UnavailableError(f"cannot resume: {ended}")
            run = machine.runs.queue[0]
        return await machine.prepare(run)

    async def _reset(self, request: Request, user: str) -> Reply:
        machine, instruments = self._machine, self._cell.instruments
        if machine.fault.load() is None:
            if request.persistent_field is not None:
                self._log("reset", user, None, f"the field is {request.persistent_field:g} T")
                await self._cell.environment.reset(request.persistent_field)
            return {}
        problems = await instruments.connect(instruments.electrical) or await machine.check_safe()
        if problems:
            raise UnavailableError(f"cannot reset: {'; '.join(problems)}")
        seen = machine.faults_seen
        await self._cell.environment.reset(request.persistent_field)
        if machine.faults_seen != seen:
            raise UnavailableError(f"cannot reset: {machine.events.alarms[-1]['message']}")
        self._log("reset", user, None, f"cleared: {machine.fault.load()['message']}")
        machine.reset()
        return {}

    async def _correct(self, request: Request, user: str) -> Reply:
        self._log("correct", user, None, f"{request.standard} at {request.frequency:g} Hz")
        try:
            await correct_meter(self._cell, request.standard, request.frequency, request.pins)
        except InstrumentError as error:
            raise CellError(str(error)) from error
        finally:
            if problems := await self._machine.check_safe():
                self._machine.ride_through("unsafe", "; ".join(problems))
        return {}

    async def _drop(self, request: Request, user: str) -> Reply:
        run = self._machine.runs.dequeue(request.run or "")
        if run is None:
            raise InputError(
                f"no run {request.run!r} is waiting; `cell queue` lists those that are"
            )
        self._log("drop", user, run.id)
        self._machine.runs.record(run, RunState.DROPPED)
        return {}

    async def _report(self, id: str) -> Reply:
        """The status, with how one run stands. It has ended only once the cell has let go of it."""
        job = self._machine.job
        in_hand = job is not None and job.run.id == id
        if in_hand or any(run.id == id for run in self._machine.runs.queue):
            return status(self._machine) | {"ending": None}
        writes = self._cell.writes
        run, tally = await writes.read(lambda reader: (reader.run(id), reader.tally(id)))
        if run is None:
            raise InputError(f"there is no run {id!r}")
        counts = {"passed": tally["pass"], "failed": tally["fail"], "invalid": tally["invalid"]}
        ending = {"state": run.state, "done": sum(tally.values()), "total": run.total} | counts
        if run.ended:
            ending |= await writes.read(partial(die_counts, run=run))
        return status(self._machine) | {"ending": ending if run.ended else None}


def _brief(run: Run) -> Reply:
    keys = ("lot", "wafer", "operator", "queued", "total")
    return {"run": run.id} | {key: getattr(run, key) for key in keys}
