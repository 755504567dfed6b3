"""What is stored of the runs: their states, the queue, and the wafer that is on the chuck."""

from collections import deque
from functools import partial
from typing import Any

from cell._threads import in_thread
from cell.model import Run, RunState
from cell.plan import Plan, check_recipe
from cell.run._events import StoredValue
from cell.run._job import Job
from cell.run._sequencer import Cell
from cell.settings import parse_recipe
from cell.store import Writer

_UNENDED = (RunState.QUEUED, RunState.RUNNING, RunState.PAUSED, RunState.STOPPING)


class Runs:
    def __init__(self, cell: Cell) -> None:
        self.queue: deque[Run] = deque(cell.writes.writer.runs_in(RunState.QUEUED))
        self.latest = StoredValue(cell.writes, "run")
        self.loaded = StoredValue(cell.writes, "wafer")
        self._lost_fields = StoredValue(cell.writes, "lost_fields")
        self._cell = cell

    async def plan_of(self, run: Run) -> Plan:
        """Raises `InputError` where the station, as it now is, does not allow the run's recipe."""
        cell, source = self._cell, f"the recipe of run {run.id}"

        def plan() -> Plan:
            recipe = parse_recipe(run.recipe or "", source)
            return check_recipe(cell.station, cell.instruments, recipe, source, stored=True)

        return await in_thread(plan)

    def dequeue(self, id: str) -> Run | None:
        run = next((run for run in self.queue if run.id == id), None)
        if run is not None:
            self.queue.remove(run)
        return run

    def drop_all(self, message: str) -> None:
        while self.queue:
            self.record(self.queue.popleft(), RunState.DROPPED, message)

    def record(
        self, run: Run, state: RunState, message: str | None = None, code: str | None = None
    ) -> None:
        """Store and report a run's new state."""
        cell = self._cell
        self._update(run, state=state, ended=None if state in _UNENDED else cell.clock.timestamp())
        message = message or f"lot {run.lot}, wafer {run.wafer}"
        cell.events.event("run", code or state.value, message, run=run.id)

    def record_work(self, job: Job, state: RunState) -> None:
        """A run begins or goes on, to measure or to stop."""
        cell, code = self._cell, None
        if state is RunState.RUNNING:
            code = "resumed" if job.started else "started"
            if not job.started:
                job.started, instruments = True, dict(cell.instruments.identities)
                self._update(job.run, started=cell.clock.timestamp(), instruments=instruments)
        self.record(job.run, state, code=code)

    def decide(self, job: Job, ending: RunState) -> None:
        job.ending = ending
        self.record(job.run, ending)

    def note_lost_field(self, since: str) -> None:
        span = {"since": since, "until": self._cell.clock.timestamp()}
        self._lost_fields.set([*(self._lost_fields.load() or []), span])
        self._cell.events.alarm(
            "field-lost", f"the field was last confirmed at {since}; later results are flagged"
        )

    def _update(self, run: Run, **changes: Any) -> None:
        self._cell.writes.submit(partial(Writer.update_run, run=run.id, **changes))
