"""A periodic task over instruments: its deadlines, its retries and what it reports."""

import asyncio
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress

from cell._errors import FaultError, Reason
from firmware_bridge import IdentityError, InstrumentError, LinkError
from firmware_bridge._internal import Clock

Report = Callable[[str, str], None]

ENOUGH_READINGS = 5
"""No verdict over a span of time rests on fewer, however long the span between two ticks."""

_ATTEMPTS = 3
_RETRY_S = 0.25
_LONGEST_TURN_S = 30.0
# What blinds the coil's watch is latched as well, and decides whether "coil-unwatched" passes.
_PASSING = frozenset(
    (
        "thermostat-link",
        "plate-link",
        "magnet-link",
        "magnet-restarted",
        "coil-record",
        "coil-unwatched",
    )
)


class Alerts:
    """Reports a fault once until it is reset, and an alarm once until its cause has gone."""

    def __init__(
        self, on_fault: Report, on_alarm: Report, on_field_lost: Callable[[str], None] | None
    ) -> None:
        self._on_fault = on_fault
        self._on_alarm = on_alarm
        self._on_field_lost = on_field_lost
        self.faults: dict[str, Reason] = {}
        self._alarms: set[str] = set()

    @property
    def may_pass(self) -> bool:
        return self.faults.keys() <= _PASSING

    def fault(self, problem: Reason) -> FaultError:
        """Latch and report. Returns the error, for a caller that must also stop."""
        if problem.code not in self.faults:
            self.faults[problem.code] = problem
            self._on_fault(*problem)
        return FaultError(*problem)

    def alarm(self, code: str, message: str) -> None:
        if code not in self._alarms:
            self._alarms.add(code)
            self._on_alarm(code, message)

    def all_clear(self, code: str) -> None:
        self._alarms.discard(code)

    def field_lost(self, since: str) -> None:
        if self._on_field_lost:
            self._on_field_lost(since)

    def check(self) -> None:
        """Raise the first latched fault."""
        if self.faults:
            raise FaultError(*next(iter(self.faults.values())))


class Monitor(ABC):
    """Only its own task reads the instruments, so no cancelled caller can cut a protection short.

    `period_s` is in process time. `stale_s` and `shortest_period_s` are in real time.
    """

    name: str
    shortest_period_s = 0.02
    reads_unprotected = False
    """Whether the watch goes on over an instrument that refuses the station's limits."""

    def __init__(self, clock: Clock, alerts: Alerts, stale_s: float) -> None:
        self.clock = clock
        self.alerts = alerts
        self.problem: Reason | None = None
        """What is wrong at present, whether or not it is latched."""
        self.disturbed: str | None = None
        self._stale_s = stale_s
        self.lock = asyncio.Lock()
        self._ticked = asyncio.Event()
        self._lateness: deque[float] = deque(maxlen=100)
        self._read_at = clock.now()
        self._failures = 0
        self._lost: Reason | None = None
        self._refusal: Reason | None = None
        self._protected = False
        self._reconnect = False

    @property
    @abstractmethod
    def period_s(self) -> float: ...

    @abstractmethod
    async def _connect(self) -> None: ...

    @abstractmethod
    async def _protect(self) -> None: ...

    @abstractmethod
    async def _tick(self) -> None:
        """Read, judge and act."""

    @abstractmethod
    async def _go_blind(self, for_good: bool) -> None:
        """Do what is safe after a failed tick. Raises no `InstrumentError`."""

    @property
    def lateness_s(self) -> float:
        return max(self._lateness, default=0.0)

    @property
    def stale(self) -> bool:
        return self._lost is not None or self._age_s() > self._stale_s

    @property
    def unreachable(self) -> bool:
        """Sooner than `stale`, for what cannot wait that long on a fast clock."""
        return self._failures >= _ATTEMPTS or self.stale

    @property
    def current(self) -> bool:
        """The last tick was a good one, and not long ago."""
        return self._protected and not (self.stale or self._failures)

    @property
    def trouble(self) -> Reason | None:
        """What would stand in the way of a reset."""
        return self.problem or self._refusal

    def disturbance(self) -> str | None:
        if not self.current:
            return f"the {self.name} has not been read for {self._age_s():.1f} s"
        return self.disturbed

    async def start(self) -> None:
        for _ in range(_ATTEMPTS):
            await self._attempt(patient=False)
            if not self._failures:
                return

    async def run(self) -> None:
        due = self.clock.now()
        while True:
            self._lateness.append(max(self.clock.now() - due, 0.0) / self.clock.speed)
            await self._attempt(patient=True)
            if self._failures:
                await asyncio.sleep(self._stale_s / 10 if self._lost else _RETRY_S)
                due = self.clock.now()
                continue
            period_s = max(self.period_s, self.shortest_period_s * self.clock.speed)
            # A tick that was missed is not made up for.
            due = max(due + period_s, self.clock.now() - period_s)
            await self.clock.sleep(due - self.clock.now())

    async def fresh(self) -> None:
        """Wait for the next good reading. Raises `FaultError` once the link is given up."""
        while True:
            await self._ticked.wait()
            if self._lost:
                raise FaultError(*self._lost)
            if not self._failures:
                return

    async def start_afresh(self) -> None:
        """Read anew over a new connection, since a driver holds on to some faults until then."""
        async with self.lock:
            self._protected, self._reconnect = False, True
        await self.fresh()

    async def command(self, operation: Callable[[], Awaitable[None]]) -> None:
        """Do something that is safe to repeat, between two ticks."""
        for attempts_left in reversed(range(_ATTEMPTS)):
            try:
                async with self.lock:
                    return await self._bounded(operation())
            except LinkError as error:
                self._protected = False
                self._failures += 1
                if not attempts_left:
                    raise self.alerts.fault(Reason(f"{self.name}-link", str(error))) from error
            except InstrumentError as error:
                raise self.alerts.fault(Reason(f"{self.name}-refused", str(error))) from error
            await self.fresh()
        return None

    def _age_s(self) -> float:
        return (self.clock.now() - self._read_at) / self.clock.speed

    async def _attempt(self, *, patient: bool) -> None:
        async with self.lock:
            try:
                await self._bounded(self._read())
            except InstrumentError as error:
                await self._fail(error, patient)
            else:
                if self.stale:
                    self.disturbed = f"the {self.name} was not read for {self._age_s():.1f} s"
                self._read_at = self.clock.now()
                self._failures, self._lost = 0, None
            self._ticked.set()
            self._ticked.clear()

    async def _read(self) -> None:
        if not self._protected:
            if self._failures or self._reconnect:
                await self._connect()
                self._reconnect = False
            self._refusal = await self._offer_limits()
            self._protected = True
            if self._refusal:
                self.alerts.fault(self._refusal)
        await self._tick()

    async def _offer_limits(self) -> Reason | None:
        for _ in range(_ATTEMPTS):
            try:
                await self._protect()
            except InstrumentError as error:
                if isinstance(error, LinkError | IdentityError) or not self.reads_unprotected:
                    raise
                refusal = Reason(f"{self.name}-refused", str(error))
            else:
                return None
        return refusal

    async def _bounded(self, work: Awaitable[None]) -> None:
        """Links have deadlines of their own, but protection must not rest on every driver's."""
        try:
            async with asyncio.timeout(_LONGEST_TURN_S):
                await work
        except TimeoutError as error:
            raise LinkError(f"the {self.name} has hung for {_LONGEST_TURN_S:g} s") from error

    async def _fail(self, error: InstrumentError, patient: bool) -> None:
        self._protected = False
        self._failures += 1
        # Both a count and a time, so that neither a busy host nor a short outage is a fault.
        exhausted = self._failures >= _ATTEMPTS and (self.stale or not patient)
        for_good = exhausted or isinstance(error, IdentityError)
        with suppress(LinkError):
            await self._bounded(self._go_blind(for_good))
        if for_good:
            kind = "link" if isinstance(error, LinkError) else "refused"
            self._lost = self.problem = Reason(f"{self.name}-{kind}", str(error))
            self.alerts.fault(self._lost)
