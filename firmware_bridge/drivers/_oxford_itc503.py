"""Oxford Instruments ITC503 temperature controller.

It has no trip that a host can set and no plain ramp, so `read` stands in for both.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

from firmware_bridge._errors import InstrumentError
from firmware_bridge.drivers._driver import Option
from firmware_bridge.drivers._itc503_heater import HeaterLimit
from firmware_bridge.drivers._oxford import REMOTE, Oxford, oxford_dialect
from firmware_bridge.links._link import Link
from firmware_bridge.roles import HeaterReading, ThermalLimits, ThermalReading, Tuning

_STATUS = re.compile(
    r"\dA(?P<auto>[0-3])C(?P<control>[0-3])S(?P<sweep>\d\d?)H(?P<sensor>[1-3])L(?P<table>[01])"
)
_HEATER_AUTO, _GAS_AUTO = 1, 2
_SETPOINT, _HEATER_PERCENT, _HEATER_VOLTS, _BAND, _INTEGRAL, _DERIVATIVE = 0, 5, 6, 8, 9, 10
_MOST_V = 40.0
_FULL_SCALE_K = 1500.0
_ROUNDING = 0.051
_LONGEST_STEP_S = 30.0  # after a longer silence the ramp goes on from where it stood
_LEAST_SHORTFALL_K, _LONGEST_IDLE_S = 1.0, 30.0
_CUT_OUT = "no output far below its setpoint; an over-temperature cut-out needs a power cycle"


@dataclass
class _Ramp:
    setpoint_k: float
    target_k: float
    rate_k_per_s: float
    stepped_at: float


class Itc503(Oxford):
    model = "oxford-itc503"
    role = "thermostat"
    dialect = oxford_dialect("ITC503")
    defaults: ClassVar[Mapping[str, Option]] = {**Oxford.defaults, "heater_limit_v": _MOST_V}
    inputs: tuple[str, ...] = ("A", "B", "C")
    loops: tuple[int, ...] = (1,)

    def __init__(self, link: Link, options: Mapping[str, Option]) -> None:
        super().__init__(link, options)
        volts = self.options["heater_limit_v"]
        if isinstance(volts, bool | str) or not 1 <= volts <= _MOST_V:
            raise ValueError(f"heater_limit_v is 1 to 40 volts, not {volts!r}")
        self._heater = HeaterLimit(volts, stated="heater_limit_v" in options)
        self._limits: ThermalLimits | None = None
        self._tuning: Tuning | None = None
        self._ramp: _Ramp | None = None
        self._idle_since = math.inf

    async def protect(self, limits: ThermalLimits) -> None:
        name = self.link.name
        if unknown := {*limits.sensors, *limits.loops.values()} - {*self.inputs}:
            raise InstrumentError(f"{name}: has inputs {self.inputs}, not {sorted(unknown)}")
        if {*limits.loops} - {*self.loops}:
            raise InstrumentError(f"{name}: has loop 1 only, not {sorted(limits.loops)}")
        status = await self._take_control()
        # Choosing a sensor, even the same one, moves the setpoint to its reading.
        if 1 in limits.loops and status["sensor"] != (number := self._number(limits.loops[1])):
            await self.ask(f"H{number}")
            if (await self._status())["sensor"] != number:
                raise InstrumentError(f"{name}: did not take sensor {number} for its loop")
        self._limits = limits
        if self._heater.most_v < _MOST_V:
            await self._tighten_heater()
            self._heater.refuse_a_conflict(name)

    async def _tighten_heater(self) -> None:
        async with self.link.turn():
            before = await self.parameter(_HEATER_PERCENT)
            volts = await self.parameter(_HEATER_VOLTS)
            excess = self._heater.excess
            self._heater.measure(volts, before, await self.parameter(_HEATER_PERCENT))
            if await self._store_limit() or excess != self._heater.excess:
                await self._take_control()
                await self._store_band()

    async def _store_limit(self) -> bool:
        if (volts := self._heater.wanted_v()) is not None:
            await self._take_control()
            await self.ask(f"M{volts:.1f}")
            self._heater.stored(volts)
        return volts is not None

    async def _store_band(self) -> None:
        if self._tuning:
            await self._set("P", self._tuning.p * self._heater.excess, _BAND)

    async def read(self) -> ThermalReading:
        limits = self._limits or ThermalLimits(dict.fromkeys(self.inputs, math.inf), {})
        temperatures, faults, heaters = {}, {}, {}
        async with self.link.turn():
            status = await self._status()
            for sensor in limits.sensors:
                if 0 < (kelvin := await self.parameter(self._number(sensor))) < _FULL_SCALE_K:
                    temperatures[sensor] = kelvin
                else:
                    faults[sensor] = f"off scale at {kelvin:g} K"
            if limits.loops:
                tripped = any(kelvin > limits.sensors[s] for s, kelvin in temperatures.items())
                heaters[1] = await self._supervise(status, tripped or limits.loops[1] in faults)
                if await self._is_cut_out(heaters[1], temperatures.get(limits.loops[1], math.inf)):
                    heaters[1] = replace(heaters[1], fault=_CUT_OUT)
        return ThermalReading(temperatures, faults, heaters, self.was_powered_up())

    async def tune(self, loop: int, tuning: Tuning) -> None:
        if loop != 1 or tuning.range not in (1, 2, 3):
            raise InstrumentError(f"{self.link.name}: has loop 1 only, with ranges 1 to 3")
        await self._take_control()
        await self.ask("L0")
        self._tuning = tuning
        self._heater.choose(tuning.range)
        await self._store_limit()
        await self._store_band()
        await self._set("I", tuning.i, _INTEGRAL)
        await self._set("D", tuning.d, _DERIVATIVE)

    async def regulate(self, loop: int, target_k: float, rate_k_per_s: float) -> None:
        name = self.link.name
        if self._limits is None or loop not in self._limits.loops:
            raise InstrumentError(f"{name}: loop {loop} has no sensor and trip; protect it first")
        if not (0 < target_k < _FULL_SCALE_K and rate_k_per_s > 0):
            raise InstrumentError(f"{name}: cannot ramp to {target_k} K at {rate_k_per_s} K/s")
        async with self.link.turn():
            await self.protect(self._limits)
            status = await self._status()
            if self._tuning:
                await self.tune(loop, self._tuning)
            elif not status["auto"] & _HEATER_AUTO:
                raise InstrumentError(f"{name}: loop {loop} has no heater range; tune it first")
            if not 0 < (kelvin := await self.parameter(status["sensor"])) < _FULL_SCALE_K:
                raise InstrumentError(f"{name}: its sensor has no valid reading to regulate on")
            await self.ask("S0")
            await self._set("T", kelvin, _SETPOINT)
            await self.ask(f"A{status['auto'] | _HEATER_AUTO}")
            if not (await self._status())["auto"] & _HEATER_AUTO:
                raise InstrumentError(f"{name}: the heater did not go to automatic control")
            self._ramp = _Ramp(kelvin, target_k, rate_k_per_s, self.link.clock.now())

    async def off(self) -> None:
        self._ramp = None
        async with self.link.turn():
            await self.ask(f"A{(await self._take_control())['auto'] & _GAS_AUTO}")
            await self.ask("O0")
            automatic = (await self._status())["auto"] & _HEATER_AUTO
            if automatic or await self.parameter(_HEATER_PERCENT):
                raise InstrumentError(f"{self.link.name}: the heater did not go off")

    async def _supervise(self, status: dict[str, int], cut: bool) -> HeaterReading:
        automatic = bool(status["auto"] & _HEATER_AUTO)
        percent = await self.parameter(_HEATER_PERCENT)
        if cut and (automatic or percent):
            await self.off()
            automatic, percent = False, 0.0
        if self._heater.needs_measuring(percent):
            await self._tighten_heater()
            percent = await self.parameter(_HEATER_PERCENT)
        if not automatic:
            self._ramp = None
        if ramp := self._ramp:
            now = self.link.clock.now()
            reach = ramp.rate_k_per_s * min(now - ramp.stepped_at, _LONGEST_STEP_S)
            next_k = min(max(ramp.target_k, ramp.setpoint_k - reach), ramp.setpoint_k + reach)
            if status["control"] not in REMOTE:
                await self._take_control()
            await self.ask(f"T{next_k:.3f}")
            ramp.setpoint_k, ramp.stepped_at = next_k, now
            if next_k == ramp.target_k:
                self._ramp = None
        setpoint_k = await self.parameter(_SETPOINT)
        ramping = self._ramp is not None or status["sweep"] % 2 == 1
        # The percentage is of the voltage limit.
        fraction = min(percent / 100 * self._heater.excess, 1.0) ** 2
        fault = self._heater.complaint(percent)
        return HeaterReading(automatic or percent > 0, fraction, setpoint_k, ramping, fault)

    async def _is_cut_out(self, heater: HeaterReading, kelvin: float) -> bool:
        """No status shows it. But a whole band below its setpoint, a live loop gives output."""
        shortfall_k, now = heater.setpoint_k - kelvin, self.link.clock.now()
        idle = heater.on and not heater.fraction and shortfall_k > _LEAST_SHORTFALL_K
        if idle and shortfall_k > await self.parameter(_BAND) / self._heater.excess:
            self._idle_since = min(self._idle_since, now)
        else:
            self._idle_since = math.inf
        return now - self._idle_since > _LONGEST_IDLE_S

    async def _status(self) -> dict[str, int]:
        return await self.status(_STATUS)

    async def _take_control(self) -> dict[str, int]:
        status = await self._status()
        if status["control"] not in REMOTE or not self._was_remote:
            await self.take_control()
        return status

    async def _set(self, letter: str, value: float, parameter: int) -> None:
        await self.ask(f"{letter}{value:.3f}")
        if abs((got := await self.parameter(parameter)) - value) > _ROUNDING:
            raise InstrumentError(f"{self.link.name}: {letter} reads {got:g}, not {value:g}")

    def _number(self, sensor: str) -> int:
        return self.inputs.index(sensor) + 1
