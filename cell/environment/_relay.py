"""Relay autotune: the heater switches about a setpoint, and the oscillation gives the gains."""

import math
from statistics import median
from typing import NamedTuple

from cell.environment._pid import PidGains

_HYSTERESIS_K = 0.03
_CYCLES, _USED = 9, 5
_CLIMB_S = 30.0  # to go from no power to all of it, while the plate does not follow
_PATIENCE_S = 5.0


class _Cycle(NamedTuple):
    period_s: float
    ultimate_w_per_k: float


class Relay:
    """Switches between nothing and twice the holding power, which it learns from each cycle.

    That keeps the oscillation small and symmetric, whatever the heater's rating.
    """

    ease_s = 0.0

    def __init__(self, target_k: float, limit_w: float) -> None:
        self._target_k = target_k
        self._limit_w = limit_w
        self._high_w = limit_w / 10
        self._on = True
        self._cycles: list[_Cycle] = []
        self._period_s = 0.0
        self._begin_cycle()

    def _begin_cycle(self) -> None:
        self._seconds = self._joules = 0.0
        self._lowest_k, self._highest_k = math.inf, -math.inf

    def update(self, setpoint_k: float, measured_k: float, dt: float) -> float:
        self._seconds += dt
        self._joules += self._high_w * dt * self._on
        self._lowest_k = min(self._lowest_k, measured_k)
        self._highest_k = max(self._highest_k, measured_k)
        if self._on and measured_k > setpoint_k + _HYSTERESIS_K:
            self._on = False
        elif not self._on and measured_k < setpoint_k - _HYSTERESIS_K:
            self._end_cycle(counts=setpoint_k == self._target_k)
        elif self._on and self._seconds > max(_PATIENCE_S, self._period_s):
            self._high_w = min(self._high_w + self._limit_w * dt / _CLIMB_S, self._limit_w)
        return self._high_w * self._on

    def _end_cycle(self, *, counts: bool) -> None:
        if counts:
            # Ku = 4 d / (pi a), with d and a half the swings of power and temperature.
            swing_k = self._highest_k - self._lowest_k
            self._cycles.append(_Cycle(self._seconds, 4 * self._high_w / (math.pi * swing_k)))
        # A first cycle that was one long cool-down says nothing of the holding power.
        learnt_w = max(2 * self._joules / self._seconds, self._high_w / 2)
        self._high_w = min(learnt_w, self._limit_w)
        self._period_s = min(self._seconds, 2 * max(self._period_s, _CLIMB_S))
        self._on = True
        self._begin_cycle()

    def gains(self) -> PidGains | None:
        """By the rule of Tyreus and Luyben, which overshoots far less than Ziegler and Nichols'."""
        if len(self._cycles) < _CYCLES:
            return None
        last = self._cycles[-_USED:]
        period_s = median(cycle.period_s for cycle in last)
        ultimate = median(cycle.ultimate_w_per_k for cycle in last)
        return PidGains(ultimate / 2.2, 2.2 * period_s, period_s / 6.3)
