"""A resistive hot plate: one heat capacity, a loss to the room, dead time and a lagging sensor."""

import math
from collections import deque

from firmware_bridge.sim.physics._climate_spec import PlateSpec
from firmware_bridge.sim.physics._record import Record
from firmware_bridge.sim.physics._stage import Stage

_LOSS_LEFT_WITHOUT_COOLING = 0.05


class Plate:
    def __init__(self, spec: PlateSpec, record: Record) -> None:
        self.spec = spec
        self.stage = Stage("plate", spec, spec.ambient_k, record)
        self.heater_on = False
        self._voltage_v = 0.0
        self._time = 0.0
        self._power_w = 0.0
        self._on_its_way: deque[tuple[float, float]] = deque()

    @property
    def resistance_ohm(self) -> float:
        return math.inf if "heater-open" in self.stage.faults else self.spec.resistance_ohm

    def drive(self, voltage_v: float, *, on: bool) -> None:
        self.heater_on = on
        self._voltage_v = voltage_v if on else 0.0
        power_w = self._voltage_v**2 / self.spec.resistance_ohm
        self._on_its_way.append((self._time + self.spec.dead_time_s, power_w))

    def inject(self, fault: str) -> None:
        self.stage.inject(fault, self.spec.ambient_k)

    def step(self, dt: float) -> None:
        end = self._time + dt
        while self._on_its_way and self._on_its_way[0][0] <= end:
            arrival, power_w = self._on_its_way.popleft()
            self._relax(arrival)
            self._power_w = power_w
        self._relax(end)

    def _relax(self, until: float) -> None:
        """Exact for the plate at constant power, and for a sensor on a steadily changing plate."""
        spec, stage, dt = self.spec, self.stage, until - self._time
        if dt < 1e-9:
            return
        self._time = until
        before = stage.temperature_k
        after = stage.forced(dt) if stage.faults else None
        if after is None:
            loss = spec.loss_w_per_k
            if "cooling-loss" in stage.faults:
                loss *= _LOSS_LEFT_WITHOUT_COOLING
            final = spec.ambient_k + (0 if "heater-open" in stage.faults else self._power_w / loss)
            after = final + (before - final) * math.exp(-dt * loss / spec.heat_capacity_j_per_k)
        trail = (after - before) / dt * spec.sensor_lag_s
        memory = math.exp(-dt / spec.sensor_lag_s) if spec.sensor_lag_s else 0.0
        lagged = after - trail + (stage.lagged_k - before + trail) * memory
        stage.arrive(after, lagged, dt, self._voltage_v > 0)
