"""A superconducting coil: its persistent switch, its temperature, and what makes it quench."""

import math

from firmware_bridge.sim.physics._climate_spec import CoilSpec
from firmware_bridge.sim.physics._record import Record
from firmware_bridge.sim.physics._stage import OPEN

MATCH_A = 0.25
"""Lead and coil currents this close count as matched."""

_QUENCHING_MISMATCH_A = 1.0
_CURRENT_MARGIN, _RATE_MARGIN = 1.01, 1.05
_TOO_FAST_T = 0.05  # how far the coil bears an excessive rate
_TIME_TO_NOTICE_S = 10.0  # a stuck switch shows only once the leads move
_HARMLESS_SHARE = 0.02  # of the rated field
_OPENS_AT, _CLOSES_AT = 0.7, 0.3
_RAMP_HEATING_K, _QUENCH_HEATING_K, _RECOOLING_S = 0.3, 30.0, 60.0
_WARM_K, _HOT_K, _UNSEEN_QUENCH_K = 5.25, 5.6, 21.0


class Coil:
    """`driven` is true while the leads' current flows through the coil, not the switch."""

    def __init__(self, spec: CoilSpec, record: Record) -> None:
        self.spec = spec
        self.current_a = 0.0
        self.driven = not spec.has_switch
        self.quenched = False
        self.faults: dict[str, float] = {}
        """Each injected fault, with the seconds since."""
        self._record = record
        self._excess_k = 0.0
        self._switch_warmth = 0.0
        self._was_stuck = False
        self._too_fast_t = self._too_fast_s = 0.0
        edges = [0.0, *(up_to for up_to, _ in spec.rates)]
        self._ramp_down_s = sum((b - a) / r for a, (b, r) in zip(edges, spec.rates, strict=False))

    @property
    def field_t(self) -> float:
        return self.current_a * self.spec.tesla_per_ampere

    @property
    def temperature_k(self) -> float:
        base = self.spec.base_k
        kelvin = base + self._excess_k
        if (age := self.faults.get("coil-warm")) is not None:
            kelvin = max(kelvin, base + (_WARM_K - base) * min(age / 60, 1.0, (300 - age) / 120))
        if (age := self.faults.get("coil-hot")) is not None:
            creep = min(max(age - 120, 0.0) / (2 * self._ramp_down_s + 600), 2.0)
            hot = base + (_HOT_K - base) * min(age / 120, 1.0)
            kelvin = max(kelvin, hot + (self.spec.quench_k - _HOT_K) * creep)
        return kelvin

    def read_thermometer(self) -> float:
        return OPEN if "coil-sensor-open" in self.faults else self.temperature_k

    def safe_rate_t_per_s(self, field_t: float) -> float:
        for up_to, rate in self.spec.rates:
            if abs(field_t) <= up_to:
                return rate
        return self.spec.rates[-1][1] if self.spec.rates else math.inf

    def quench(self, abuse: str | None) -> None:
        """The current is gone faster than any host can poll. `abuse` is the host's part in it."""
        if abuse:
            self._record.violation(f"the magnet quenched: {abuse}")
        self._excess_k += _QUENCH_HEATING_K * (self.field_t / self.spec.max_field_t) ** 2
        self.current_a = self._too_fast_t = self._too_fast_s = 0.0
        self.quenched = True

    def quench_unseen(self) -> None:
        """Behind a cold switch, nothing of a quench reaches the leads."""
        if self.current_a:
            self.current_a, self._excess_k = 0.0, _UNSEEN_QUENCH_K - self.spec.base_k

    def step(self, dt: float, lead_a: float, heater_on: bool, commanded: bool) -> None:
        """Follow the leads to `lead_a`. `commanded` tells the host's ramp from a supply's own."""
        spec, before_t = self.spec, self.field_t
        if self.driven:
            self.current_a = lead_a
        moved_t = abs(self.field_t - before_t)
        heating_k = 0.0
        if moved_t:
            share = moved_t / dt / self.safe_rate_t_per_s((before_t + self.field_t) / 2)
            heating_k = _RAMP_HEATING_K * min(share, 1.5) ** 2
            self._bear_rate(dt, moved_t, commanded and share > _RATE_MARGIN)
        self._excess_k += (heating_k - self._excess_k) * dt / (dt + _RECOOLING_S)
        for fault in self.faults:
            self.faults[fault] += dt
        if spec.has_switch:
            self._warm_switch(dt, lead_a, heater_on)
        load = abs(self.field_t) / spec.max_field_t
        if load > _CURRENT_MARGIN:
            self.quench(f"it was driven past {spec.max_field_t:g} T")
        elif load > _HARMLESS_SHARE and self.temperature_k > spec.quench_k:
            helpless = self.faults.keys() - {"coil-hot", "coil-warm", "coil-sensor-open"}
            self.quench(None if helpless else f"it carried current above {spec.quench_k:g} K")

    def _bear_rate(self, dt: float, moved_t: float, too_fast: bool) -> None:
        self._too_fast_t = self._too_fast_t + moved_t if too_fast else 0.0
        self._too_fast_s = self._too_fast_s + dt if too_fast else 0.0
        unnoticed = "switch-stuck" in self.faults and self._too_fast_s < _TIME_TO_NOTICE_S
        if self._too_fast_t > _TOO_FAST_T and not unnoticed:
            self.quench("it was ramped faster than its field band allows")

    def _warm_switch(self, dt: float, lead_a: float, heater_on: bool) -> None:
        if "switch-stuck" in self.faults:
            self._was_stuck = heater_on and not self.driven
            return
        memory = math.exp(-dt / self.spec.switch_lag_s) if self.spec.switch_lag_s else 0.0
        self._switch_warmth = heater_on + (self._switch_warmth - heater_on) * memory
        if self.driven:
            self.driven = self._switch_warmth > _CLOSES_AT
        elif self._switch_warmth > _OPENS_AT:
            self.driven = True
            mismatch_a = abs(lead_a - self.current_a)
            abuse = None if self._was_stuck else "its switch opened on mismatched currents"
            self._was_stuck = False
            if mismatch_a > _QUENCHING_MISMATCH_A:
                self.quench(abuse)
            else:
                self.current_a = lead_a
