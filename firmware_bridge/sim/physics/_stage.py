"""What the cryostat's stages and the hot plate share: a temperature, its sensor, their faults."""

import math

from firmware_bridge.sim.physics._climate_spec import CryostatSpec, PlateSpec
from firmware_bridge.sim.physics._record import Record

STAGE_FAULTS = (
    "sensor-open",
    "sensor-short",
    "sensor-stale",
    "sensor-detached",
    "heater-open",
    "heater-stuck",
    "overheat",
    "heat-pulse",
    "cooling-loss",
)
OPEN, SHORT = math.inf, 0.0
"""What a broken sensor reads."""

_FORCED_K_PER_S = {"overheat": 1.0, "heat-pulse": 0.4, "heater-stuck": 0.2}
_PULSE_S = 5.0
_FORCED_PAST_LIMIT_K = 10.0
_HARMLESS_OVERSHOOT_K = 1.0
_DETACHED_LAG_S = 60.0
_TIME_TO_CUT_HEATER_S = 30.0


class Stage:
    """`lagged_k` is a healthy sensor's own temperature; `sensed_k` is the one that faults hit."""

    def __init__(
        self, name: str, spec: CryostatSpec | PlateSpec, start_k: float, record: Record
    ) -> None:
        self.name = name
        self.temperature_k = self.lagged_k = self.sensed_k = start_k
        self.faults: set[str] = set()
        self._limit_k = spec.max_temperature_k
        self._noise_k = spec.sensor_noise_k
        self._record = record
        self._random = record.random(f"{name} sensor")
        self._pulse_left_s = 0.0
        self._surroundings_k = start_k
        self._driven_over = False
        self._heated_over_s = 0.0

    def inject(self, fault: str, surroundings_k: float) -> None:
        """A detached sensor drifts to `surroundings_k`."""
        self.faults.add(fault)
        if fault == "heat-pulse":
            self._pulse_left_s = _PULSE_S
        elif fault == "sensor-detached":
            self._surroundings_k = surroundings_k

    def noisy(self, kelvin: float) -> float:
        return kelvin + self._random.gauss(0.0, self._noise_k)

    def read(self) -> float:
        if "sensor-open" in self.faults:
            return OPEN
        if "sensor-short" in self.faults:
            return SHORT
        return self.sensed_k if "sensor-stale" in self.faults else self.noisy(self.sensed_k)

    def forced(self, dt: float) -> float | None:
        """The temperature after `dt`, if a fault drives it whatever the heater does."""
        for fault, rate in _FORCED_K_PER_S.items():
            if fault not in self.faults:
                continue
            if fault == "heat-pulse":
                dt = min(dt, self._pulse_left_s)
                self._pulse_left_s -= dt
                if self._pulse_left_s <= 0:
                    self.faults.remove(fault)
            self._driven_over |= self.temperature_k + rate * dt > self._limit_k
            return min(self.temperature_k + rate * dt, self._limit_k + _FORCED_PAST_LIMIT_K)
        return None

    def arrive(self, temperature_k: float, lagged_k: float, dt: float, heated: bool) -> None:
        """End a step at these temperatures."""
        self.temperature_k, self.lagged_k = temperature_k, lagged_k
        if "sensor-detached" in self.faults:
            self.sensed_k += (self._surroundings_k - self.sensed_k) * dt / (dt + _DETACHED_LAG_S)
        elif "sensor-stale" not in self.faults:
            self.sensed_k = lagged_k
        if temperature_k <= self._limit_k:
            self._driven_over, self._heated_over_s = False, 0.0
        elif self._driven_over:
            self._heated_over_s += dt * heated
            if self._heated_over_s > _TIME_TO_CUT_HEATER_S:
                self._record.violation(f"the heater stayed on with the {self.name} overheated")
        elif temperature_k > self._limit_k + _HARMLESS_OVERSHOOT_K:
            self._record.violation(f"the {self.name} was heated past {self._limit_k:g} K")
