"""A small cryostat: a chuck and a shield, each cooled all the time and heated by one loop."""

from collections.abc import Callable

from firmware_bridge.sim.physics._climate_spec import CryostatSpec
from firmware_bridge.sim.physics._heater_loop import HeaterLoop
from firmware_bridge.sim.physics._record import Record
from firmware_bridge.sim.physics._stage import OPEN, SHORT, Stage

_ROOM_K = 300.0
_HALF_CAPACITY_K = 77.0  # as for copper
_LEAST_CAPACITY = 0.02
_HALF_COOLING_K = 60.0  # above the base
_SHIELD_SIZE = 0.5
_WARM_UP_S = 2000.0
_RATE_WINDOW_S = 30.0
_RATE_MARGIN = 1.25  # a loop that follows a ramp runs ahead of it for a while
_HIGHEST_READING_K = 1500.0


def _capacity(kelvin: float) -> float:
    cube = (kelvin / _HALF_CAPACITY_K) ** 3
    return _LEAST_CAPACITY + cube / (1 + cube)


class Cryostat:
    """Inputs are A (chuck), B (shield) and C (chuck again), and the coil's on `spec.coil_input`.

    The controller's own protection acts here, so that it works while nobody polls: `trips` cut
    every heater, and with `self_checking` a broken sensor or heater cuts its own loop.
    """

    def __init__(self, spec: CryostatSpec, record: Record, coil_k: Callable[[], float]) -> None:
        self.spec = spec
        self.stage = Stage("chuck", spec, spec.start_k, record)
        self.shield = Stage("shield", spec, spec.start_k, record)
        self.trips: dict[str, float] = {}
        self.self_checking = False
        self._record = record
        self._coil_k = coil_k
        self._joules_per_k = spec.heat_capacity_j_per_k / _capacity(_ROOM_K)
        self._most_cooling_w = spec.cooling_w * (1 + _HALF_COOLING_K / (_ROOM_K - spec.base_k))
        holding_w = self.cooling_w(spec.start_k)
        self.loops = {
            1: HeaterLoop("A", spec.start_k, holding_w),
            2: HeaterLoop("B", spec.start_k, holding_w * _SHIELD_SIZE),
        }
        self._window_s, self._window_k = 0.0, spec.start_k

    @property
    def heater_on(self) -> bool:
        return any(loop.on for loop in self.loops.values())

    def heat_capacity_j_per_k(self, kelvin: float) -> float:
        return self._joules_per_k * _capacity(kelvin)

    def cooling_w(self, kelvin: float) -> float:
        above = kelvin - self.spec.base_k
        return self._most_cooling_w * above / (above + _HALF_COOLING_K)

    def read(self, name: str) -> float:
        """An input with its noise, or `OPEN` or `SHORT`."""
        if name == "A" != self.spec.coil_input:
            return self.stage.read()
        return self.stage.noisy(self.sense(name))

    def inject(self, fault: str) -> None:
        self.stage.inject(fault, 0.9 * self.stage.temperature_k - 1.0)

    def step(self, dt: float) -> None:
        self._heat(self.stage, self.loops[1], "AC", 1.0, dt)
        self._heat(self.shield, self.loops[2], "B", _SHIELD_SIZE, dt)
        for name, limit_k in self.trips.items():
            if 0 < limit_k < self.sense(name) < OPEN:
                for loop in self.loops.values():
                    loop.set_range(0.0)
        self._watch_rate(dt)

    def sense(self, name: str) -> float:
        if name == self.spec.coil_input:
            return self._coil_k()
        if name == "A":
            faults = self.stage.faults
            if "sensor-open" in faults or "sensor-short" in faults:
                return self.stage.read()
            return self.stage.sensed_k
        if name == "B":
            return self.shield.lagged_k
        return self.stage.lagged_k if name == "C" else OPEN

    def _heat(self, stage: Stage, loop: HeaterLoop, inputs: str, size: float, dt: float) -> None:
        before, faults = stage.temperature_k, stage.faults
        capacity = size * self.heat_capacity_j_per_k(before)
        if "cooling-loss" in faults:
            conductance = capacity / _WARM_UP_S
            cooling_w = conductance * (before - _ROOM_K)
        else:
            cooling_w = size * self.cooling_w(before)
            span_k = before - self.spec.base_k + _HALF_COOLING_K
            conductance = size * self._most_cooling_w * _HALF_COOLING_K / span_k**2
        # The capacity half way through the step, which keeps a long ramp's energy in balance.
        midway = before + dt / 2 * (loop.power_w - cooling_w) / (capacity + dt * conductance)
        k_per_w = dt / (size * self.heat_capacity_j_per_k(midway) + dt * conductance)
        unheated = max(before - k_per_w * cooling_w, self.spec.base_k)
        if faults:
            if (forced := stage.forced(dt)) is not None:
                unheated, k_per_w = forced, 0.0
            if "heater-open" in faults:
                k_per_w = 0.0
        follows = dt / (dt + self.spec.sensor_lag_s)

        sensed = self.sense(loop.sensor) if loop.sensor else OPEN
        if self.self_checking and loop.on:
            burnt = "heater-open" in faults and loop.output > 0
            loop.open_load |= burnt
            if burnt or (loop.automatic and sensed in (OPEN, SHORT)):
                loop.set_range(0.0)
        if loop.sensor and loop.sensor in inputs and sensed == stage.lagged_k:
            loop.step(dt, sensed, sensed + follows * (unheated - sensed), follows * k_per_w)
        else:
            sensed = min(sensed, _HIGHEST_READING_K)
            loop.step(dt, sensed, sensed, 0.0)
        after = unheated + k_per_w * loop.power_w
        stage.arrive(after, stage.lagged_k + follows * (after - stage.lagged_k), dt, loop.on)

    def _watch_rate(self, dt: float) -> None:
        """Only a rate that the loop brought about counts: free cooling and faults do not."""
        kelvin = self.stage.temperature_k
        self._window_s += dt
        if self.loops[1].on and not self.stage.faults:
            if self._window_s < _RATE_WINDOW_S:
                return
            limit = self.spec.max_rate_k_per_s
            if abs(kelvin - self._window_k) > _RATE_MARGIN * limit * self._window_s:
                self._record.violation(f"the chuck changed faster than {limit * 60:g} K/min")
        self._window_s, self._window_k = 0.0, kelvin
