"""Getting probes onto a device: by prober, by the operator's hand, or not at all."""

from collections.abc import Awaitable, Callable

from cell._errors import Reason
from cell.instruments import Instruments, retried
from cell.measure import Fixture
from cell.plan import Step
from cell.settings import Die, Recipe, Station

Ask = Callable[[Reason], Awaitable[None]]


class Probes:
    """Lands only where it is not already down, and moves only with the device disconnected."""

    def __init__(
        self, station: Station, recipe: Recipe, instruments: Instruments, fixture: Fixture, ask: Ask
    ) -> None:
        self._manual = station.prober == "manual"
        self._prober = instruments.prober
        self._switched = instruments.matrix is not None
        self._recipe = recipe
        self._fixture = fixture
        self._ask = ask
        self._down_at: tuple[Die, int | str] | None = None
        self._up = False

    def forget(self) -> None:
        self._down_at, self._up = None, False

    async def land(self, step: Step) -> None:
        site = self._recipe.devices[step.device].site
        # With no matrix to choose between them, each device is a touchdown of its own.
        place = (step.die, site if self._switched else step.device)
        if place == self._down_at:
            return
        if self._manual:
            await self._fixture.disconnect()
            self.forget()
            x, y = step.die
            await self._ask(Reason("land", f"Land the probes on {step.device} of die {x},{y}"))
        elif prober := self._prober:
            await self.lift()
            await retried(lambda: prober.move(step.die, site))
            self._up = False
            await retried(prober.contact)
        self._down_at = place

    async def lift(self) -> None:
        await self._fixture.disconnect()
        self._down_at = None
        if not self._up:
            if self._manual:
                await self._ask(Reason("lift", "Lift the probes"))
            elif self._prober:
                await retried(self._prober.separate)
            self._up = True
