"""The checks that surround every command to a magnet supply, whatever its protocol."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar

from firmware_bridge._errors import InstrumentError
from firmware_bridge.drivers._driver import Driver
from firmware_bridge.roles import Activity, MagnetLimits, MagnetReading

_MATCH_A = 0.2
_POLL_S = 0.2
_AGREEMENT = 0.01


def _lock(reading: MagnetReading) -> str | None:
    if reading.quenched:
        return "quenched"
    locked = reading.activity in (Activity.CLAMPED, Activity.RUNNING_DOWN)
    return reading.activity.value if locked else None


class MagnetDriver(Driver, ABC):
    """A subclass speaks the protocol. It works in amperes, where no unit setting can mislead."""

    role = "magnet"
    stop_s: ClassVar[float] = 0.0
    """How long the supply may take to stop."""
    heater_report_s: ClassVar[float] = 0.0
    """How long it may go on reporting the heater's old state."""
    _limits: MagnetLimits | None = None

    @abstractmethod
    async def _read(self) -> MagnetReading: ...

    @abstractmethod
    async def _apply(self, limits: MagnetLimits) -> None: ...

    @abstractmethod
    async def _start(self, target_a: float, rate_a_per_s: float, *, leads_only: bool) -> None:
        """From rest: set and read back the rate and the target, and go."""

    @abstractmethod
    async def _stop(self) -> None: ...

    @abstractmethod
    async def _switch(self, on: bool) -> None: ...

    @abstractmethod
    async def _release(self) -> None:
        """Clear a quench and lift a clamp."""

    def was_powered_up(self) -> bool:
        """True once for each power-up, on a supply that can tell."""
        return False

    async def read(self) -> MagnetReading:
        reading = await self._read()
        if self._limits is not None and self.was_powered_up():
            return replace(reading, restarted=True)
        return reading

    async def protect(self, limits: MagnetLimits) -> None:
        if ((await self._read()).heater_on is not None) != limits.has_switch:
            has, wants = ("no", "one") if limits.has_switch else ("a", "none")
            raise self.refusal(
                f"is set up for {has} persistent switch, but the station names {wants}; "
                "check both against the magnet's data sheet"
            )
        await self._apply(limits)
        if self._limits is None:
            self.was_powered_up()  # before our time
        self._limits = limits

    async def ramp(self, target_a: float, rate_a_per_s: float) -> None:
        if self._limits is None:
            raise self.refusal("has no limits yet; protect it first")
        if not (math.isfinite(target_a) and 0 < rate_a_per_s < math.inf):
            raise self.refusal(f"cannot ramp to {target_a} A at {rate_a_per_s} A/s")
        reading = await self._read()
        if obstacle := _lock(reading) or (reading.switching and "waiting for its switch"):
            raise self.refusal(f"will not ramp while it is {obstacle}")
        # A fault must not bar the way down, for which the leads of a persistent coil go up.
        low_a, high_a = sorted((0.0, reading.lead_a))
        rises = not low_a - _MATCH_A <= target_a <= high_a + _MATCH_A
        trouble = reading.fault or reading.warning
        if trouble and rises and reading.heater_on is not False:
            raise self.refusal(f"will not raise the field while it reports: {trouble}")
        await self._halt()
        await self._apply(self._limits)  # a power cycle may have gone unnoticed
        await self._start(target_a, rate_a_per_s, leads_only=reading.heater_on is False)
        if lock := _lock(await self._read()):
            raise self.refusal(f"did not ramp: it is {lock}")

    async def hold(self) -> None:
        reading = await self._read()
        if not _lock(reading) and (reading.activity is Activity.RAMPING or not reading.switching):
            await self._halt()

    async def set_heater(self, on: bool) -> None:
        reading = await self._read()
        if reading.heater_on is None:
            raise self.refusal("has no persistent switch")
        if reading.heater_on == on:
            return
        if obstacle := _lock(reading) or (reading.activity is Activity.RAMPING and "ramping"):
            raise self.refusal(f"will not change the switch heater while it is {obstacle}")
        # Not every supply makes this check itself.
        if on and (reading.stored_a is None or abs(reading.lead_a - reading.stored_a) > _MATCH_A):
            stored = "an unknown current" if reading.stored_a is None else f"{reading.stored_a:g} A"
            raise self.refusal(
                f"will not heat the switch with {reading.lead_a:g} A in the leads and {stored} "
                "in the coil"
            )
        await self._switch(on)
        problem = f"the switch heater did not go {'on' if on else 'off'}"
        await self._expect(lambda now: now.heater_on == on, self.heater_report_s, problem)

    async def reset(self) -> None:
        reading = await self._read()
        if not (reading.quenched or reading.activity is Activity.CLAMPED):
            return
        if abs(reading.lead_a) > _MATCH_A:
            raise self.refusal(f"still carries {reading.lead_a:g} A; reset it once that is gone")
        await self._release()
        await self._expect(lambda now: not _lock(now), 0.0, "did not take the reset")

    def refusal(self, problem: str) -> InstrumentError:
        return InstrumentError(f"{self.link.name}: {problem}")

    def round_rate(self, rate: float, decimals: int) -> float:
        """Round down to the supply's resolution. A rate of zero would stall without a word."""
        rounded = float(math.floor(rate * 10**decimals + 1e-6) / 10**decimals)
        if rounded <= 0:
            raise self.refusal("cannot ramp that slowly")
        return rounded

    def read_back(self, setting: str, got: float, sent: float, within: float) -> None:
        if abs(got - sent) > within:
            raise self.refusal(f"its {setting} reads back as {got:g}, not {sent:g}")

    def check_rating(self, what: str, own: float, station: float, unit: str) -> None:
        if station > own * (1 + _AGREEMENT):
            raise self.refusal(
                f"its own {what} limit is {own:g} {unit}, below the station's {station:g} {unit}; "
                "check both against the magnet's data sheet"
            )

    def check_constant(self, own_t_per_a: float, limits: MagnetLimits) -> None:
        if not math.isclose(own_t_per_a, limits.tesla_per_ampere, rel_tol=_AGREEMENT):
            raise self.refusal(
                f"its coil constant is {own_t_per_a:g} T/A, but the station's is "
                f"{limits.tesla_per_ampere:g}; check both against the magnet's data sheet"
            )

    async def _halt(self) -> None:
        await self._stop()
        await self._expect(
            lambda now: now.activity is not Activity.RAMPING, self.stop_s, "did not stop ramping"
        )

    async def _expect(
        self, done: Callable[[MagnetReading], bool], seconds: float, problem: str
    ) -> None:
        deadline = self.link.clock.now() + seconds
        while True:
            last_chance = self.link.clock.now() >= deadline
            if done(await self._read()):
                return
            if last_chance:
                raise self.refusal(problem)
            await self.link.clock.sleep(_POLL_S)
