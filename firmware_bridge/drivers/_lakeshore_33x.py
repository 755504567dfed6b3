"""Lake Shore 335 and 336 temperature controllers."""

import math
from collections.abc import Mapping
from typing import ClassVar

from firmware_bridge._errors import InstrumentError
from firmware_bridge.drivers._driver import Option
from firmware_bridge.drivers._lakeshore import LakeShore, lakeshore_dialect, named_bits
from firmware_bridge.drivers._stored_limits import Conflicts
from firmware_bridge.links._link import Link
from firmware_bridge.roles import HeaterReading, ThermalLimits, ThermalReading, Tuning

_SENSOR_FAULTS = {
    128: "open circuit",
    64: "short circuit",
    32: "above its curve",
    16: "below its curve",
    1: "invalid reading",
}
_HEATER_FAULTS = {1: "open load", 2: "short circuit"}
_PERCENT_OF_CURRENT, _CLOSED_LOOP = 1, 1
_UNIT_ZEROS_K = {1.0: 0.0, 2.0: 273.15}  # by an input's preferred unit: kelvin, Celsius
_SLOWEST_K_PER_MIN, _FASTEST_K_PER_MIN = 0.1, 100.0
_ROUNDING = 0.051  # settings come back with one decimal


class LakeShore336(LakeShore):
    model = "lakeshore-336"
    role = "thermostat"
    dialect = lakeshore_dialect(336, 57600)
    inputs: tuple[str, ...] = ("A", "B", "C", "D")
    loops: tuple[int, ...] = (1, 2)
    _outputs: ClassVar[tuple[int, ...]] = (1, 2, 3, 4)

    def __init__(self, link: Link, options: Mapping[str, Option]) -> None:
        super().__init__(link, options)
        self._limits: ThermalLimits | None = None
        self._tighter_trips_k: dict[str, float] = {}
        self._tunings: dict[int, Tuning] = {}
        self._shows_current: dict[int, bool] = {}
        self._heater_faults: dict[int, str] = {}

    async def connect(self) -> str:
        self._heater_faults.clear()
        return await super().connect()

    async def protect(self, limits: ThermalLimits) -> None:
        name = self.link.name
        if unknown := {*limits.sensors, *limits.loops.values()} - {*self.inputs}:
            raise InstrumentError(f"{name}: has inputs {self.inputs}, not {sorted(unknown)}")
        if missing := {*limits.loops} - {*self.loops}:
            raise InstrumentError(f"{name}: has loops {self.loops}, not {sorted(missing)}")
        conflicts = Conflicts(name)
        await self._tighten_trips(limits, conflicts)
        for loop, sensor in limits.loops.items():
            kind, heater = await self.exchange(f"INTYPE? {sensor}", f"HTRSET? {loop}")
            self._unit_zero_k(sensor, kind)
            self._shows_current[loop] = heater[-1] == _PERCENT_OF_CURRENT
            mode = [_CLOSED_LOOP, self.inputs.index(sensor) + 1, 0]
            await self.set((f"OUTMODE {loop}", mode), (f"MOUT {loop}", [0]))
        if self._limits is None:
            self.was_powered_up()  # before our time
        self._limits = limits
        conflicts.refuse()

    async def _tighten_trips(self, limits: ThermalLimits, conflicts: Conflicts) -> None:
        stored = await self.values(*(f"TLIMIT? {sensor}" for sensor in limits.sensors))
        lower = []
        for (sensor, trip_k), stored_k in zip(limits.sensors.items(), stored, strict=True):
            stored_k = stored_k or math.inf  # 0 is no trip
            if stored_k > trip_k + _ROUNDING:
                lower.append((f"TLIMIT {sensor}", [trip_k]))
            self._tighter_trips_k[sensor] = stored_k if stored_k < trip_k - _ROUNDING else math.inf
            self._check_trip(sensor, limits.needed_k.get(sensor, 0.0), conflicts)
        if lower:
            await self.set(*lower, within=_ROUNDING)

    def _check_trip(self, sensor: str, needed_k: float, conflicts: Conflicts) -> None:
        trip_k = self._tighter_trips_k.get(sensor, math.inf)
        conflicts.tighter(f"trip (TLIMIT) on input {sensor}", trip_k, needed_k, "K", _ROUNDING)

    async def read(self) -> ThermalReading:
        sensors = self._limits.sensors if self._limits else self.inputs
        loops = self._limits.loops if self._limits else {}
        queries = [f"KRDG? {s};RDGST? {s}" for s in sensors]
        queries += [f"RANGE? {n};HTR? {n};SETP? {n};RAMPST? {n};HTRST? {n}" for n in loops]
        # The panel can change the setpoint's unit at any time.
        answers = await self.exchange(*queries, *(f"INTYPE? {s}" for s in loops.values()))
        zeros_k = {n: self._unit_zero_k(loops[n], answers.pop()) for n in reversed([*loops])}
        with self.link.parsing(str(answers), "one number for each query"):
            values = iter([value for (value,) in answers])
        temperatures, faults, heaters = {}, {}, {}
        for sensor in sensors:
            kelvin, status = next(values), next(values)
            if status or kelvin <= 0:
                faults[sensor] = next(iter(named_bits(status, _SENSOR_FAULTS)), "no valid reading")
            else:
                temperatures[sensor] = kelvin
        for loop in loops:
            heater_range, percent, setpoint, ramping, fault = (next(values) for _ in range(5))
            setpoint_k = setpoint + zeros_k[loop]
            if fault:  # reading it may clear it
                self._heater_faults[loop] = _HEATER_FAULTS.get(int(fault), f"fault {fault:g}")
            fraction = (percent / 100) ** (2 if self._shows_current[loop] else 1)
            heaters[loop] = HeaterReading(
                heater_range > 0, fraction, setpoint_k, ramping > 0, self._heater_faults.get(loop)
            )
        restarted = self._limits is not None and self.was_powered_up()
        return ThermalReading(temperatures, faults, heaters, restarted)

    async def tune(self, loop: int, tuning: Tuning) -> None:
        if tuning.range not in (1, 2, 3):
            raise InstrumentError(f"{self.link.name}: ranges are 1 to 3, not {tuning.range}")
        await self.set((f"PID {loop}", [tuning.p, tuning.i, tuning.d]), within=_ROUNDING)
        if await self._range(loop) not in (0, tuning.range):
            await self.set((f"RANGE {loop}", [tuning.range]))
        self._tunings[loop] = tuning

    async def regulate(self, loop: int, target_k: float, rate_k_per_s: float) -> None:
        name = self.link.name
        if self._limits is None or loop not in self._limits.loops:
            raise InstrumentError(f"{name}: loop {loop} has no sensor and trip; protect it first")
        # Rounded down, and never to 0, which would mean a jump.
        rate = math.floor(min(rate_k_per_s * 60, _FASTEST_K_PER_MIN) * 10 + 1e-6) / 10
        if rate < _SLOWEST_K_PER_MIN:
            raise InstrumentError(f"{name}: ramps at 0.1 K/min or more, not {rate_k_per_s * 60:g}")
        await self.protect(self._limits)
        sensor = self._limits.loops[loop]
        self._check_trip(sensor, target_k, conflicts := Conflicts(name))
        conflicts.refuse()
        if tuning := self._tunings.get(loop):
            await self.tune(loop, tuning)
        if not (heater_range := tuning.range if tuning else await self._range(loop)):
            raise InstrumentError(f"{name}: loop {loop} has no heater range; tune it first")
        kelvin, status = await self.values(f"KRDG? {sensor}", f"RDGST? {sensor}")
        if status or kelvin <= 0:
            raise InstrumentError(f"{name}: input {sensor} has no valid reading to regulate on")
        self._heater_faults.pop(loop, None)
        zero_k = self._unit_zero_k(sensor, *await self.exchange(f"INTYPE? {sensor}"))
        here = kelvin - zero_k
        # The ramp starts from the old setpoint, however far that is from the temperature.
        await self.exchange(f"RAMP {loop},0,{rate}", f"SETP {loop},{here:.3f}")
        await self.set((f"RAMP {loop}", [1, rate]), (f"SETP {loop}", [here]), within=_ROUNDING)
        (kind,) = await self.exchange(f"SETP {loop},{target_k - zero_k:.3f}", f"INTYPE? {sensor}")
        if self._unit_zero_k(sensor, kind) != zero_k:
            raise self.link.fault(f"the unit of input {sensor} changed while its setpoint was sent")
        await self.set((f"RANGE {loop}", [heater_range]))

    async def off(self) -> None:
        await self.set(*((f"RANGE {output}", [0]) for output in self._outputs))

    def _unit_zero_k(self, sensor: str, input_type: list[float]) -> float:
        """Setpoints are in the input's preferred unit. Readings and trips are always in kelvin."""
        if input_type[-1] not in _UNIT_ZEROS_K:
            raise InstrumentError(
                f"{self.link.name}: input {sensor} takes its setpoints in sensor units; change its "
                "preferred units to kelvin on the front panel"
            )
        return _UNIT_ZEROS_K[input_type[-1]]

    async def _range(self, loop: int) -> int:
        return int((await self.values(f"RANGE? {loop}"))[0])


class LakeShore335(LakeShore336):
    model = "lakeshore-335"
    dialect = lakeshore_dialect(335, 57600)
    inputs = ("A", "B")
    _outputs = (1, 2)
