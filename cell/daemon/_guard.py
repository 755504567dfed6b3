"""What the guard does once the daemon is gone. It knows of no process or socket."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from cell.environment import (
    CoilMemory,
    Conditions,
    Environment,
    Plant,
    Report,
    secure_heater,
    secure_magnet,
)
from cell.instruments import Instruments
from cell.run import insist_on_safe, make_climate_safe, make_safe
from cell.settings import Station
from firmware_bridge._internal import Clock, task_group

_RETRY_S = 0.5
_LOOK_S = 0.1
_PATIENCE_S = 30.0


@dataclass
class GuardState:
    """How far the guard has come. It outlasts a take-over that fails."""

    unconfirmed: dict[str, list[str]] = field(default_factory=dict)
    """By branch of the safe state, what its latest try could not confirm."""
    environment: Environment | None = None
    """Set while it watches a coil that carries current, or may."""
    conditions: Conditions = field(default_factory=Conditions)
    alone_since: float | None = None
    park_ordered: bool = False

    @property
    def problems(self) -> list[str]:
        return [problem for problems in self.unconfirmed.values() for problem in problems]


async def stand_guard(
    station: Station,
    instruments: Instruments,
    clock: Clock,
    memory: CoilMemory,
    on_fault: Report,
    on_event: Report,
    state: GuardState | None = None,
    on_field_lost: Callable[[str], None] | None = None,
) -> None:
    """Take the safe state and watch the coil, until nothing is left to protect.

    The instruments need not be connected. `on_fault` gets what must wait for a person, and
    `on_event` the rest. A take-over may cancel it at any await.
    """
    reports = on_fault, on_event, on_field_lost
    guard = _Guard(station, instruments, clock, memory, *reports, state or GuardState())
    async with task_group() as group:
        heater = partial(secure_heater, instruments.plant)
        group.create_task(insist_on_safe(instruments, heater, None, guard.note))
        if station.magnet:
            group.create_task(guard.protect_coil())


async def confirm_safe(instruments: Instruments, state: GuardState) -> list[str]:
    """Take the safe state once more beside `stand_guard`, and return what is not confirmed."""
    plant, environment = instruments.plant, state.environment
    magnet = environment.secure_magnet if environment else partial(secure_magnet, plant)
    return await make_safe(instruments, partial(secure_heater, plant), magnet)


async def until_held_up(state: GuardState) -> list[str]:
    """Returns what keeps `stand_guard` from finishing, once it has long made no headway."""
    loop = asyncio.get_running_loop()
    deadline = loop.time() + _PATIENCE_S
    while loop.time() < deadline:
        if (watch := state.environment) and watch.emptying and not watch.hindrance:
            deadline = loop.time() + _PATIENCE_S
        await asyncio.sleep(_LOOK_S)
    if watch := state.environment:
        why = watch.hindrance or "its supply does not answer"
        return [f"the coil is not confirmed empty: {why}", *state.problems]
    return state.problems or ["an instrument is slow to answer"]


@dataclass(frozen=True)
class _Guard:
    station: Station
    instruments: Instruments
    clock: Clock
    memory: CoilMemory
    on_fault: Report
    on_event: Report
    on_field_lost: Callable[[str], None] | None
    state: GuardState

    def note(self, name: str, problems: list[str]) -> None:
        """Tell of trouble as it begins and as it ends."""
        before = self.state.unconfirmed.get(name)
        self.state.unconfirmed[name] = problems
        if problems and not before:
            self.on_event("unsafe", f"{'; '.join(problems)}; the guard goes on trying")
        elif before and not problems:
            self.on_event("guard", f"the safe state of the {name} is now confirmed")

    async def protect_coil(self) -> None:
        instruments = self.instruments
        if self.state.alone_since is None:
            self.state.alone_since = asyncio.get_running_loop().time()
        # One try is enough: supervision holds a ramp too, as soon as the supply answers.
        self.note("magnet", await make_climate_safe(Plant(magnet=instruments.plant.magnet)))
        while True:
            try:
                await instruments.connect(instruments.climatic)
                return await self._supervise(self._environment())
            except Exception as error:  # nobody comes after the guard, so no bug may end it
                self.note("magnet", [f"the coil's watch has failed: {error!r}"])
            await asyncio.sleep(_RETRY_S)

    def _environment(self) -> Environment:
        def report(code: str, message: str) -> None:
            (self.on_event if environment.faults_may_pass else self.on_fault)(code, message)

        station, plant = self.station, self.instruments.plant
        reports = report, self.on_event, self.on_field_lost
        environment = Environment(
            station.thermal, station.magnet, plant, self.clock, self.memory, *reports
        )
        return environment

    async def _supervise(self, environment: Environment) -> None:
        state, announced, parking = self.state, False, False
        await environment.start()
        async with task_group() as group:
            supervising = group.create_task(environment.supervise())
            while environment.energised or environment.emptying:
                state.environment, state.conditions = environment, environment.conditions
                if environment.conditions.field_t is not None:
                    self.note("magnet", [])
                if not announced:
                    announced = True
                    self.on_event("guard", "the coil may carry current, so the guard watches it")
                if (state.park_ordered or self._overdue()) and not environment.emptying:
                    if not (parking or state.park_ordered):
                        self.on_event("park", "no daemon has returned, so the coil is emptied")
                    parking = True
                    environment.empty_coil()
                await asyncio.sleep(_LOOK_S)
            supervising.cancel()
        state.environment, state.conditions = None, environment.conditions
        self.note("magnet", [])

    def _overdue(self) -> bool:
        after_s, since = self.station.recovery.park_after, self.state.alone_since or 0.0
        return after_s is not None and asyncio.get_running_loop().time() - since >= after_s
