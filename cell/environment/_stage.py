"""What a cryostat and a hot plate have in common: a target, settling and protection."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from cell._errors import FaultError, Reason
from cell.environment._monitor import ENOUGH_READINGS, Alerts, Monitor
from cell.environment._plant import Phase
from cell.environment._trends import Frozen, Runaway, Settler, Window
from cell.settings import ThermalSettings
from firmware_bridge import InstrumentError
from firmware_bridge._internal import Clock

TELLING_OUTPUT = 0.1
"""A change in the heater's share of its power that any live sensor shows."""

TRIPS = frozenset(
    (
        "over-temperature",
        "runaway",
        "no-rise",
        "heater-fault",
        "field-limit",
        "sensor-fault",
        "sensor-stale",
        "sensors-disagree",
    )
)
"""The faults that cut the heaters. After one, nothing heats until a person has reset it."""

_TOUCHDOWN_S = 60.0
_SENSOR_FAULTS = ("sensor-fault", "sensor-stale", "sensors-disagree")


@dataclass(frozen=True)
class StageReading:
    """`setpoint_k` is the moving one, and None with the heater off."""

    temperature_k: float | None = None
    setpoint_k: float | None = None
    ramping: bool = False
    fraction: float | None = None
    watts: float | None = None


class Stage(Monitor):
    def __init__(self, thermal: ThermalSettings, clock: Clock, alerts: Alerts) -> None:
        super().__init__(clock, alerts, thermal.protection.stale)
        self.thermal = thermal
        self.reading = StageReading()
        self._settler: Settler | None = None
        self._runaway = Runaway(thermal)
        self._frozen = Frozen(thermal)
        self._recent = Window(_TOUCHDOWN_S / 6)
        self._cut_pending = False

    @abstractmethod
    async def _regulate(self, target_k: float) -> None: ...

    @abstractmethod
    async def _heater_off(self) -> None: ...

    @abstractmethod
    async def secure(self) -> None:
        """This stage's part of the safe state."""

    @property
    def temperature_k(self) -> float | None:
        return None if self.stale else self.reading.temperature_k

    @property
    def blind(self) -> bool:
        """There is no temperature, or none to be believed."""
        doubted = self.problem is not None and self.problem.code in _SENSOR_FAULTS
        return doubted or self.unreachable or self.temperature_k is None

    @property
    def trouble(self) -> Reason | None:
        pending = Reason("heater-fault", "the heater is not confirmed off")
        return super().trouble or (pending if self._cut_pending else None)

    @property
    def target_k(self) -> float | None:
        return self._settler.target_k if self._settler else None

    @property
    def settled(self) -> bool:
        return bool(self._settler and self._settler.settled) and not self.stale

    @property
    def leeway_k(self) -> float:
        """How far the stage may move with the probes down."""
        return max(self.thermal.lift_above, 2 * self.thermal.settling.band)

    @property
    def drifting(self) -> bool:
        """It moves so fast that it would use up its leeway in one touchdown."""
        recent = self._recent
        if not recent.points:
            return False
        return abs(recent.rise_k) > self.leeway_k * max(recent.seconds / _TOUCHDOWN_S, 0.1)

    @property
    def phase(self) -> Phase:
        if self.reading.ramping:
            return Phase.RAMPING
        return Phase.STABILISING if self._settler and not self.settled else Phase.READY

    def check_healthy(self) -> None:
        """Raise a latched fault that forbids heating, whatever else is latched."""
        for code, problem in self.alerts.faults.items():
            if code in TRIPS or code == f"{self.name}-refused":
                raise FaultError(*problem)

    async def aim(self, target_k: float, check: Callable[[], None] | None = None) -> None:
        """Head for a temperature, unless already doing so. By default any fault forbids it."""

        async def begin() -> None:
            (check or self.alerts.check)()
            if failure := await self._cut_if_pending():
                raise failure
            self._settler = None
            await self._regulate(target_k)
            self._settler = Settler(self.thermal.settling, target_k)

        if target_k != self.target_k:
            await self.command(begin)

    async def cut(self, problem: Reason) -> None:
        """Heater off first, then the fault."""
        if self.reading.setpoint_k is not None or problem.code not in self.alerts.faults:
            self._cut_pending = True
        if failure := await self._cut_if_pending():
            problem = Reason(problem.code, f"{problem.message}. The heater may be on: {failure}")
        self.alerts.fault(problem)

    async def _cut_if_pending(self) -> InstrumentError | None:
        if self._cut_pending:
            self._settler = None
            try:
                await self._heater_off()
            except InstrumentError as error:
                return error
            self._cut_pending = False
        return None

    async def _judge(self, reading: StageReading, found: Reason | None, witness: float) -> None:
        """Take in a reading, with what the subclass has `found` wrong in it."""
        self.reading = reading
        now, temperature_k = self.clock.now(), reading.temperature_k
        if temperature_k is not None:
            self._recent.add(now, temperature_k)
            frozen = self._frozen.judge(now, temperature_k, witness)
            runaway = self._runaway.judge(
                now, temperature_k, reading.setpoint_k, reading.fraction or 0.0
            )
            hot = self._too_hot("the stage", temperature_k, self.thermal.trip_k)
            found = hot or found or frozen or runaway
        self.problem = found
        if found:
            self.disturbed = found.message
            await self.cut(found)
            return
        await self._cut_if_pending()
        if self._settler and temperature_k is not None:
            if self.stale:
                self._settler.restart()
            self._settler.add(now, temperature_k, reading.ramping)
            if not self._settler.settled and not self.disturbed:
                self.disturbed = (
                    f"the stage read {temperature_k:.3f} K, not settled within "
                    f"{self.thermal.settling.band:g} K of {self._settler.target_k:g} K"
                )

    def _too_hot(self, what: str, temperature_k: float, trip_k: float) -> Reason | None:
        if temperature_k < trip_k:
            return None
        return Reason(
            "over-temperature",
            f"{what} reads {temperature_k:.1f} K, above the trip at {trip_k:g} K; "
            "find the cause and let it cool",
        )


class Wait:
    """A wait on a stage's readings, which times out after the ramp and `settling.timeout`."""

    def __init__(
        self,
        stage: Stage,
        aim: str,
        target_k: float | None = None,
        check: Callable[[], None] | None = None,
    ) -> None:
        self._stage = stage
        self._check = check or stage.alerts.check
        self._aim, ramp_s = aim, 0.0
        if target_k is not None:
            self._aim = f"{aim} {target_k:g} K"
            ramp_s = abs(target_k - (stage.temperature_k or target_k)) / stage.thermal.rate
        self._allowed_s = ramp_s + stage.thermal.settling.timeout
        self._began = stage.clock.now()
        self._readings = 0

    async def next(self) -> None:
        stage = self._stage
        await stage.fresh()
        self._check()
        self._readings += 1
        overdue = stage.clock.now() - self._began > self._allowed_s
        if overdue and self._readings > 10 * ENOUGH_READINGS:
            raise FaultError(
                "thermal-timeout",
                f"the stage did not {self._aim} in {self._allowed_s:.0f} s and reads "
                f"{stage.reading.temperature_k:.3f} K; check its cooling, its gains and "
                "thermal.settling",
            )
