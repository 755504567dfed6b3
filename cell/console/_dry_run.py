"""A whole cell on the twin, over in-memory links. On virtual time it is a dry run."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, closing
from dataclasses import dataclass
from pathlib import Path

from cell.console._twin import bench_spec, twin_errors, wafer_for
from cell.control._daemon import Daemon, Service
from cell.control._instruments import Instruments
from cell.control._job import Job
from cell.control._offline import check_offline
from cell.settings._recipe import parse_recipe
from cell.settings._station import Station
from cell.store._journal import Journal
from cell.store._recorder import Recorder
from cell.store._schema import open_for_writing
from firmware_bridge._clock import Clock
from firmware_bridge._tasks import task_group
from firmware_bridge.sim._twin import Twin


@asynccontextmanager
async def daemon_on(twin: Twin, station: Station, database: Path | None) -> AsyncIterator[Daemon]:
    """A daemon that is not yet running, linked in memory to a running twin."""
    clock = twin.bench.clock
    instruments = Instruments(station.connections(), clock, twin.transport)
    journal = Journal(open_for_writing(database), publishing=station.mqtt is not None)
    with closing(Recorder(journal)) as recorder:
        try:
            yield Daemon(station, instruments, recorder, clock)
        finally:
            await instruments.close()


@asynccontextmanager
async def running(daemon: Daemon, services: Sequence[Service] = ()) -> AsyncIterator[Daemon]:
    """Keep a daemon running while the block lasts, and end it as a signal would."""
    async with task_group() as group:
        group.create_task(daemon.run(services))
        await daemon.ready.wait()
        yield daemon
        daemon.conductor.close()


@dataclass(frozen=True)
class Forecast:
    """Seconds of real time. `problems` are what went wrong on the twin."""

    devices: int
    duration_s: float
    thermal_s: float
    magnet_s: float
    prober_s: float
    measuring_s: float
    problems: list[str]

    @property
    def ok(self) -> bool:
        return not self.problems


async def dry_run(station: Station, text: str, source: str) -> Forecast:
    """Run the recipe on the twin from the parking state. No file or instrument is touched."""
    recipe = parse_recipe(text, source)
    plan = await check_offline(station, recipe, source)
    anonymous = {
        name: entry.model_copy(update={"serial_number": ""})
        for name, entry in station.instruments.items()
    }
    station, clock = station.model_copy(update={"mqtt": None, "instruments": anonymous}), Clock()
    with twin_errors():
        twin = Twin(station.connections(), bench_spec(station, wafer_for(station, recipe)), clock)
    async with twin.running(), daemon_on(twin, station, None) as daemon, running(daemon):
        conductor, began = daemon.conductor, clock.now()
        request = {"command": "start", "recipe": text, "source": source}
        await daemon.desk.handle(request | {"lot": "check", "wafer": "check"}, "check")
        job = conductor.last_job
        assert job is not None
        while conductor.job is not None:
            if job.question or job.hold:
                _act_as_operator(twin, job)
                await daemon.desk.handle({"command": "resume"}, "check")
            await asyncio.sleep(0.5)
        problems = list(twin.state()["violations"])
        if fault := conductor.fault.load():
            at = plan.step(min(job.progress.done, plan.total - 1)).condition
            problems.insert(0, f"at {at}: {fault['message']}")
        spent = conductor.cell.environment.spent_s | job.sequencer.spent_s
        return Forecast(
            devices=plan.total,
            duration_s=round(clock.now() - began, 1),
            problems=problems,
            **{f"{part}_s": round(seconds, 1) for part, seconds in spent.items()},
        )


def _act_as_operator(twin: Twin, job: Job) -> None:
    """A manual prober's operator, who takes no time. Yield alarms are resumed at once too."""
    if job.question and job.question.startswith("Land"):
        step = job.sequencer.step
        assert step is not None
        twin.bench.chuck.place(step.die, step.device)
    elif job.question:
        twin.bench.chuck.separate()
