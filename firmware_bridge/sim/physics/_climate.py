"""The sample's temperature and field: a cryostat or a hot plate, and a magnet."""

import math

from firmware_bridge.sim.physics._climate_spec import ClimateSpec, CoilSpec, CryostatSpec, PlateSpec
from firmware_bridge.sim.physics._cryostat import Cryostat
from firmware_bridge.sim.physics._magnet import COIL_FAULTS, SWITCH_FAULTS, Magnet
from firmware_bridge.sim.physics._plate import Plate
from firmware_bridge.sim.physics._record import Record
from firmware_bridge.sim.physics._stage import STAGE_FAULTS

__all__ = ["Climate", "ClimateSpec", "CoilSpec", "CryostatSpec", "PlateSpec"]

_ROOM_K = 300.0
_LONGEST_STEP_S = 1.0
_SHORTEST_STEP_S = 1e-4
_TIMER_S = 2e-3
_FIELD_MARGIN_T = 0.01
_TEMPERATURE_MARGIN_K = 1.0  # a loop that holds the edge of a band overshoots it a little
_TIME_TO_LIFT_S = 60.0
_TIME_TO_START_DOWN_S = 600.0  # long enough to leave persistent mode


class Climate:
    """Call `advance` before touching `cryostat`, `plate` or `magnet`. The properties do so."""

    def __init__(self, spec: ClimateSpec, record: Record) -> None:
        self.spec = spec
        self.magnet = Magnet(spec.coil, record) if spec.coil else None
        coil_k = self.magnet.coil.read_thermometer if self.magnet else lambda: CoilSpec.base_k
        self.cryostat = Cryostat(spec.cryostat, record, coil_k) if spec.cryostat else None
        self.plate = Plate(spec.plate, record) if spec.plate else None
        self._holders = [part for part in (self.cryostat, self.plate) if part]
        self._parts = [part for part in (self.magnet, self.cryostat, self.plate) if part]
        self._record = record
        self._time = record.clock.now()
        self._upset_from_k: float | None = None
        self._excused_until = -math.inf
        self._warmed_by_fault = False
        self._field_left_on_s = 0.0

    @property
    def temperature_k(self) -> float:
        self.advance()
        return self._sample_k()

    @property
    def field_t(self) -> float:
        self.advance()
        return self.magnet.coil.field_t if self.magnet else 0.0

    @property
    def ramping(self) -> bool:
        """Whether the magnet's supply is moving its output, or trying to."""
        self.advance()
        return self.magnet is not None and (self.magnet.ramping or self.magnet.slope_a_per_s != 0)

    @property
    def heater_on(self) -> bool:
        self.advance()
        return any(holder.heater_on for holder in self._holders)

    @property
    def excused(self) -> bool:
        """True while an injected fault has moved the climate and no host could yet have lifted."""
        self.advance()
        return self._time < self._excused_until

    def at_sample(self) -> tuple[float, float]:
        """Temperature and field for a reading. A fast clock steps no finer than its timers do."""
        clock = self._record.clock
        if clock.now() - self._time >= min(_TIMER_S * (clock.speed - 1), _LONGEST_STEP_S):
            self.advance()
        return self._sample_k(), self.magnet.coil.field_t if self.magnet else 0.0

    def advance(self) -> None:
        """Bring everything up to the clock's present time."""
        now = self._record.clock.now()
        if not self._parts or now - self._time < _SHORTEST_STEP_S:
            return
        steps = math.ceil((now - self._time) / _LONGEST_STEP_S)
        dt = (now - self._time) / steps
        for _ in range(steps):
            self._time += dt
            for part in self._parts:
                part.step(dt)
            if self._upset_from_k is not None:
                self._watch_upset(self._upset_from_k)
            if self.magnet and self.magnet.spec.field_limits:
                self._watch_field(self.magnet, dt)
        self._time = now

    def faults(self) -> list[str]:
        names = list(STAGE_FAULTS) if self._holders else []
        if self.spec.coil:
            names += COIL_FAULTS + (SWITCH_FAULTS if self.spec.coil.has_switch else ())
        return [*names, "clear"] if names else []

    def inject(self, fault: str) -> None:
        if fault not in self.faults():
            raise ValueError(f"this bench has no fault {fault!r}")
        self.advance()
        if fault == "clear":
            self._upset_from_k = None
            for holder in self._holders:
                holder.stage.faults.clear()
            if self.magnet:
                self.magnet.clear()
            return
        if fault in STAGE_FAULTS:
            self._upset_from_k = None if fault == "heat-pulse" else self._sample_k()
            for holder in self._holders:
                holder.inject(fault)
        elif self.magnet:
            self.magnet.inject(fault)
        if fault in (*STAGE_FAULTS, "quench", "quench-unseen", "clamp", "run-down", "switch-stuck"):
            self.excuse()

    def excuse(self) -> None:
        """Give the host time to lift the probes after a change that it did not make."""
        self._excused_until = self._time + _TIME_TO_LIFT_S

    def _sample_k(self) -> float:
        return self._holders[0].stage.temperature_k if self._holders else _ROOM_K

    def _watch_upset(self, from_k: float) -> None:
        """The host's time to lift runs from when the fault has visibly moved the stage."""
        if abs(self._sample_k() - from_k) < self.spec.lift_above_k:
            self._excused_until = self._time + _TIME_TO_LIFT_S
        else:
            self._upset_from_k = None

    def _watch_field(self, magnet: Magnet, dt: float) -> None:
        kelvin, field_t = self._sample_k() - _TEMPERATURE_MARGIN_K, magnet.coil.field_t
        allowed_t = next((t for up_to, t in magnet.spec.field_limits if kelvin <= up_to), 0.0)
        if abs(field_t) <= allowed_t + _FIELD_MARGIN_T:
            self._warmed_by_fault, self._field_left_on_s = False, 0.0
            return
        self._warmed_by_fault |= any(holder.stage.faults for holder in self._holders)
        falling = magnet.coil.driven and magnet.slope_a_per_s * field_t < 0
        self._field_left_on_s += 0.0 if falling or magnet.coil.faults else dt
        if not self._warmed_by_fault or self._field_left_on_s > _TIME_TO_START_DOWN_S:
            self._record.violation("the field was above its limit for the sample's temperature")
