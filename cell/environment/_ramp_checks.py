"""Judgements on one leg of a ramp: does the current move, and does it move in the coil?"""

from cell.environment._limits import Leg
from cell.environment._monitor import ENOUGH_READINGS
from cell.settings import MagnetSettings
from firmware_bridge.roles import Activity, MagnetReading

_STALL_S = 20.0
_STALL_SHARE = 0.2  # of the rate asked for
_LEAD_OHM = 0.02  # more than any leads have
_COLD_READINGS = 3  # one alone may have its current from before arrival and its voltage from after


class Stall:
    def __init__(self, leg: Leg, rest: MagnetReading, now: float) -> None:
        self._leg = leg
        self._left_a, self._since = abs(leg.end_a - rest.lead_a), now
        self._readings = 0

    def judge(self, reading: MagnetReading, now: float) -> bool:
        self._readings += 1
        if self._readings < ENOUGH_READINGS or now - self._since < _STALL_S:
            return False
        left_a = abs(self._leg.end_a - reading.lead_a)
        stalled = self._left_a - left_a < _STALL_SHARE * self._leg.rate_a_per_s * (
            now - self._since
        )
        self._left_a, self._since, self._readings = left_a, now, 0
        return stalled


class Coupling:
    """V = L dI/dt + IR: the inductive part is there exactly when the switch is warm."""

    def __init__(self, magnet: MagnetSettings, leg: Leg, rest: MagnetReading) -> None:
        self.coil_a = rest.lead_a
        """The last current at which the coil was seen to follow."""
        self._rest = rest
        self._telling_v = min(magnet.inductance * leg.rate_a_per_s, magnet.voltage_limit) / 3
        self._band_a = magnet.band_a
        self._last_a = rest.lead_a
        self._uncoupled = 0

    def switch_is_warm(self, reading: MagnetReading) -> bool:
        resistive_v = _LEAD_OHM * abs(reading.lead_a - self._rest.lead_a)
        return abs(reading.voltage_v - self._rest.voltage_v) > self._telling_v + resistive_v

    def switch_is_cold(self, reading: MagnetReading) -> bool:
        moved = abs(reading.lead_a - self._last_a) > self._band_a
        if abs(reading.voltage_v - self._rest.voltage_v) > self._telling_v:
            self.coil_a = self._last_a = reading.lead_a
            self._uncoupled = 0
        elif moved and reading.activity is Activity.RAMPING:
            self._last_a = reading.lead_a
            self._uncoupled += 1
        return self._uncoupled >= _COLD_READINGS
