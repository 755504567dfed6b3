"""A run that the daemon has in hand, and what the operator wants of it."""

import asyncio
from collections.abc import Callable, Mapping

from cell.model import Run
from cell.plan import Plan
from cell.run._progress import Progress
from cell.run._sequencer import Cell, Sequencer


class Job:
    """A pause or a stop lets the device under test finish, and cuts any other wait short."""

    def __init__(
        self,
        cell: Cell,
        run: Run,
        plan: Plan,
        tally: Mapping[str, int],
        on_yield_alarm: Callable[[str, str], None],
    ) -> None:
        self.run = run
        self.plan = plan
        self.progress = Progress(plan, tally)
        self.sequencer = Sequencer(cell, run, plan, self.progress, self._ask, on_yield_alarm)
        self.hold: str | None = None
        """Why the run is to wait for `cell resume`."""
        self.keep_heater = False
        self.stopping = False
        self.aborted = False
        self.started = run.started is not None
        self.over = False
        """Its ending is decided, and no command changes that."""
        self.question: str | None = None
        self._answered = asyncio.Event()
        self._events = cell.events
        self._task: asyncio.Task[bool] | None = None

    async def work(self) -> bool:
        """Measure, or only park if stopping. True once parked; errors pass through."""
        self.sequencer.break_off = False
        work = self.sequencer.park() if self.stopping else self.sequencer.run()
        self._task = task = asyncio.create_task(work)
        try:
            await asyncio.wait([task])
        finally:
            # The step ends before any cleanup begins, also if the caller is cancelled.
            self._task = None
            while not task.done():
                task.cancel()
                await asyncio.wait([task], timeout=0.1)
        return not task.cancelled() and task.result()

    def wind_up(self) -> None:
        self.sequencer.break_off = True
        if not self.sequencer.measuring:
            self.cancel()

    def cancel(self) -> None:
        self.sequencer.break_off = True
        if self._task is not None:
            self._task.cancel()

    async def _ask(self, request: str) -> None:
        self.question = f"{request}, then `cell resume`"
        self._answered.clear()
        self._events.event("run", "waiting", self.question)
        try:
            await self._answered.wait()
        finally:
            self.question = None

    def answer(self) -> None:
        self.question = None
        self._answered.set()
