"""What the coil's thermometer tells: cold, too warm to ramp, or quenched."""

from collections import deque
from typing import NamedTuple

from cell.environment._monitor import Alerts
from cell.settings import CoilInterlock
from firmware_bridge._internal import Clock

_COLDEST_K = 1.0  # a lower reading is a broken sensor
_JUMP_S = 5.0
_GAP_S = 30.0
_NORMAL_FACTOR = 2.0  # no coil carries its current at this many times `ramp_down_above`


class _Point(NamedTuple):
    at: float
    kelvin: float
    timestamp: str


class Quench(NamedTuple):
    """`after` is the wall time of the last reading before it, where that is known."""

    evidence: str
    after: str | None = None


class CoilThermometer:
    def __init__(self, interlock: CoilInterlock, clock: Clock, alerts: Alerts) -> None:
        self.interlock = interlock
        self.kelvin: float | None = None
        self.fault: str | None = None
        self._clock = clock
        self._alerts = alerts
        self._warm = False
        self._recent: deque[_Point] = deque()
        self._suspicion: tuple[Quench, float] | None = None  # and the reading that confirms it
        self._quench: Quench | None = None
        self._found_at_k = 0.0  # the first reading after a gap

    @property
    def hot(self) -> bool:
        return self.kelvin is not None and self.kelvin > self.interlock.ramp_down_above

    @property
    def too_warm(self) -> bool:
        """Too warm to ramp, or not known to be cold."""
        return self._warm or self.kelvin is None

    @property
    def suspects_quench(self) -> bool:
        """One reading alone may be a glitch, so the next one decides."""
        return self._suspicion is not None or self._quench is not None

    def describe(self) -> str:
        if self.kelvin is None:
            return "its thermometer gives no reading"
        return f"the coil is at {self.kelvin:.2f} K"

    def pop_quench(self) -> Quench | None:
        quench, self._quench = self._quench, None
        return quench

    def take(self, kelvin: float | None, fault: str | None = None) -> None:
        """Take in a reading, or that there is none."""
        if kelvin is not None and not kelvin >= _COLDEST_K:
            kelvin, fault = None, "reads below 1 K"
        self.kelvin, self.fault = kelvin, fault
        suspicion, self._suspicion = self._suspicion, None
        if suspicion and (kelvin is None or kelvin >= suspicion[1]):
            self._quench = self._quench or suspicion[0]
            self._recent.clear()
            self._found_at_k = 0.0
        elif kelvin is not None:
            self._look_for_quench(kelvin)
        if kelvin is not None:
            self._watch_warmth(kelvin)

    def _look_for_quench(self, kelvin: float) -> None:
        now, recent, jump_k = self._clock.now(), self._recent, self.interlock.jump
        if not recent or now - recent[-1].at > _GAP_S:
            self._found_at_k = kelvin
        elif not self.hot:
            self._found_at_k = 0.0
        while len(recent) > 1 and now - recent[0].at > _JUMP_S:
            recent.popleft()
        normal_k = _NORMAL_FACTOR * self.interlock.ramp_down_above
        for point in reversed(recent):
            if kelvin - point.kelvin >= jump_k * max((now - point.at) / _JUMP_S, 1.0):
                evidence = f"jumped from {point.kelvin:.1f} K to {kelvin:.1f} K"
                self._suspicion = Quench(evidence, point.timestamp), point.kelvin + jump_k / 2
                return
        if kelvin >= normal_k:
            self._suspicion = Quench(f"reads {kelvin:.1f} K"), normal_k
        elif self.hot and self._found_at_k - kelvin >= jump_k:
            # A coil that has lost its cooling goes on warming. One that has quenched cools.
            self._suspicion = Quench(f"falls from {self._found_at_k:.1f} K"), _COLDEST_K
        else:
            recent.append(_Point(now, kelvin, self._clock.timestamp()))

    def _watch_warmth(self, kelvin: float) -> None:
        interlock = self.interlock
        hysteresis_k = (interlock.ramp_down_above - interlock.pause_above) / 5
        if kelvin > interlock.pause_above:
            self._warm = True
            self._alerts.alarm("coil-warm", f"{self.describe()}; ramps wait until it cools")
        elif kelvin < interlock.pause_above - hysteresis_k:
            self._warm = False
            self._alerts.all_clear("coil-warm")
