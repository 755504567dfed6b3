"""The output stage that all magnet supplies share, and the coil on its leads."""

import math

from firmware_bridge.sim.physics._climate_spec import CoilSpec
from firmware_bridge.sim.physics._coil import MATCH_A, Coil
from firmware_bridge.sim.physics._record import Record

COIL_FAULTS = (
    "quench",
    "stall",
    "coil-warm",
    "coil-hot",
    "coil-sensor-open",
    "clamp",
    "run-down",
)
SWITCH_FAULTS = ("switch-heater", "switch-stuck", "stored-current", "quench-unseen")

_CLAMP_DROP_V = 0.05
_SUPPLY_MATCH_A = 0.05
_MEMORY_ERROR_A = 5.0
_ONE_EXCHANGE_S = 0.04  # real seconds


class Magnet:
    """The output moves to `target_a` while `sweeping`, no faster than the voltage limit allows.

    `rates` holds (up to A, A/s), ascending; its last rate also serves beyond. `lead_rate_a_per_s`,
    where set, takes its place while the heater is off. `stored_a` is only the supply's memory.
    """

    def __init__(self, spec: CoilSpec, record: Record) -> None:
        self.spec = spec
        self.coil = Coil(spec, record)
        self.lead_a = self.target_a = self.stored_a = 0.0
        self.sweeping = self.clamped = self.heater_on = False
        self.rates = [(math.inf, 0.0)]
        self.lead_rate_a_per_s: float | None = None
        self.voltage_limit_v = spec.voltage_limit_v
        self.trip_a = 0.0
        self.since_switched_s = math.inf
        self._record = record
        self._discharging = False
        self._tripped_at = -math.inf

    @property
    def running_down(self) -> bool:
        return self._discharging or "run-down" in self.coil.faults

    @property
    def locked(self) -> bool:
        """True while the supply ignores ramps."""
        return self.clamped or self.coil.quenched or self.running_down

    @property
    def ramping(self) -> bool:
        """What the supply believes, which a stall does not change."""
        return self.sweeping and not self.locked and self.lead_a != self.target_a

    @property
    def heater_fault(self) -> bool:
        return "switch-heater" in self.coil.faults

    @property
    def slope_a_per_s(self) -> float:
        return self._course()[1]

    @property
    def voltage_v(self) -> float:
        inductive = self.spec.inductance_h * self.slope_a_per_s if self.coil.driven else 0.0
        return inductive + self.lead_a * self.spec.lead_resistance_ohm

    @property
    def at_voltage_limit(self) -> bool:
        return self.ramping and abs(self.voltage_v) >= self._most_v() - 1e-9

    @property
    def matched(self) -> bool:
        """The check that a supply can make before it heats the switch."""
        return abs(self.lead_a - self.stored_a) <= _SUPPLY_MATCH_A

    @property
    def believed_a(self) -> float:
        """The coil's current as the supply would state it."""
        return self.stored_a if self.spec.has_switch and not self.heater_on else self.lead_a

    @property
    def switch_wait_s(self) -> float:
        """The wait that an installer would set for this switch."""
        return max(math.ceil(2 * self.spec.switch_lag_s), 5)

    @property
    def rated_a(self) -> float:
        return self.spec.max_field_t / self.spec.tesla_per_ampere

    def sweep(self, target_a: float) -> None:
        if not self.locked:
            self.target_a, self.sweeping = target_a, True

    def set_heater(self, on: bool) -> None:
        """With no check: that is each supply's own affair."""
        if on == self.heater_on or self.heater_fault:
            return
        if on and abs(self.lead_a - self.coil.current_a) > MATCH_A:
            self._record.violation("the persistent switch was heated on mismatched currents")
        if not on:
            self.stored_a = self.lead_a
        self.heater_on, self.since_switched_s = on, 0.0

    def lift_clamp(self) -> None:
        if self._just_tripped():
            return
        if self.clamped and abs(self.lead_a) > MATCH_A:
            self._record.violation("a clamp was lifted with current flowing")
        self.clamped = self.sweeping = False
        self.coil.faults.pop("clamp", None)

    def clear_quench(self) -> None:
        if self.coil.quenched and not self._just_tripped():
            self.coil.quenched = self.sweeping = False
            self.stored_a = 0.0

    def lose_power(self, *, clamp: bool = False) -> None:
        """The heater goes off, and a crowbar or the clamp takes whatever the leads carry."""
        self.set_heater(False)
        self.sweeping, self.target_a = False, 0.0
        self.clamped |= clamp
        self._discharging = self.lead_a != 0 and not clamp

    def inject(self, fault: str) -> None:
        if fault == "quench-unseen" and not self.coil.driven:
            self.coil.quench_unseen()
            return
        if fault in ("quench", "quench-unseen"):
            self.coil.quench(None)
            self._trip()
            return
        if fault == "switch-heater":
            self.set_heater(False)
        elif fault == "stored-current":
            self.stored_a -= math.copysign(_MEMORY_ERROR_A, self.stored_a)
        elif fault in ("clamp", "run-down"):
            self.sweeping = False
            self.clamped |= fault == "clamp"
            self._tripped_at = self._record.clock.now()
        self.coil.faults[fault] = 0.0

    def clear(self) -> None:
        """End the injected faults. The supply's quench flag stays until the host clears it."""
        self.clamped &= "clamp" not in self.coil.faults
        if "stored-current" in self.coil.faults:
            self.stored_a = self.coil.current_a
        self.coil.faults.clear()

    def step(self, dt: float) -> None:
        self.since_switched_s += dt
        end_a, slope = self._course()
        if slope:
            moved_a = self.lead_a + slope * dt
            self.lead_a = min(moved_a, end_a) if slope > 0 else max(moved_a, end_a)
        self._discharging &= self.lead_a != 0
        self.coil.step(dt, self.lead_a, self.heater_on, not self.locked)
        if self.coil.quenched and (self.lead_a or self.sweeping):
            self._trip()

    def _just_tripped(self) -> bool:
        """A command that was already on its way when the supply tripped does not undo the trip."""
        clock = self._record.clock
        return clock.now() - self._tripped_at < _ONE_EXCHANGE_S * clock.speed

    def _trip(self) -> None:
        self._tripped_at = self._record.clock.now()
        self.trip_a = self.lead_a
        self.lead_a = self.target_a = 0.0
        self.sweeping = False

    def _most_v(self) -> float:
        return min(self.voltage_limit_v, self.spec.voltage_limit_v)

    def _course(self) -> tuple[float, float]:
        """Where the output is heading, and its slope."""
        spec, lead_a = self.spec, self.lead_a
        if self.locked:
            if not lead_a:
                return 0.0, 0.0
            rate = self.coil.safe_rate_t_per_s(math.inf) / spec.tesla_per_ampere
            if not self.coil.driven:
                rate *= 100
            elif self.clamped:
                rate = (abs(lead_a) * spec.lead_resistance_ohm + _CLAMP_DROP_V) / spec.inductance_h
            return 0.0, -math.copysign(rate, lead_a)
        if not self.ramping or "stall" in self.coil.faults:
            return lead_a, 0.0
        direction = math.copysign(1.0, self.target_a - lead_a)
        ahead_a = abs(lead_a + direction * 1e-6)
        rate = next((r for up_to, r in self.rates if ahead_a <= up_to), self.rates[-1][1])
        if spec.has_switch and not self.heater_on and self.lead_rate_a_per_s is not None:
            rate = self.lead_rate_a_per_s
        if self.coil.driven:
            spare_v = self._most_v() - direction * lead_a * spec.lead_resistance_ohm
            rate = min(rate, max(spare_v, 0.0) / spec.inductance_h)
        return self.target_a, direction * rate
