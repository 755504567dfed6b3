"""The host's heater loop: a moving setpoint, and a PID that answers in watts."""

import math
from dataclasses import dataclass

TICK_S = 0.1
_FILTER = 8.0  # td over the time constant of the derivative's filter
_ARRIVED_K = 0.01


@dataclass(frozen=True)
class PidGains:
    """u = kp (e + integral of e / ti - td dT/dt)."""

    kp_w_per_k: float
    ti_s: float
    td_s: float


def approach(
    setpoint_k: float, target_k: float, rate_k_per_s: float, ease_s: float, dt: float
) -> float:
    """Move a setpoint at no more than the rate, easing into the target with a time constant."""
    remaining_k = target_k - setpoint_k
    eased_k = abs(remaining_k) * (-math.expm1(-dt / ease_s) if ease_s else 1.0)
    step_k = min(rate_k_per_s * dt, eased_k)
    if abs(remaining_k) - step_k <= _ARRIVED_K:
        return target_k
    return setpoint_k + math.copysign(step_k, remaining_k)


class Pid:
    """Starts from no power and no error, and keeps its state over a change of target: no bumps."""

    def __init__(self, gains: PidGains, limit_w: float) -> None:
        self._gains = gains
        self._limit_w = limit_w
        self._integral_w = 0.0
        self._slope = 0.0
        self._last_k: float | None = None
        self._lag_s = 0.0

    @property
    def ease_s(self) -> float:
        """A ramp that ended abruptly would leave its power in the integral, and overshoot."""
        return self._gains.ti_s / self._caution()

    def _caution(self) -> float:
        # Late ticks are dead time that the tuning never saw, which is about ti / 10 by itself.
        return 1 / (1 + 10 * self._lag_s / self._gains.ti_s)

    def update(self, setpoint_k: float, measured_k: float, dt: float) -> float:
        gains = self._gains
        self._lag_s = max(dt - TICK_S, 0.95 * self._lag_s)
        if self._last_k is not None and dt > 0:
            slope = (measured_k - self._last_k) / dt
            self._slope += (slope - self._slope) * dt / (dt + gains.td_s / _FILTER)
        self._last_k = measured_k

        caution = self._caution()
        kp, error_k = gains.kp_w_per_k * caution, setpoint_k - measured_k
        direct_w = kp * (error_k - gains.td_s * self._slope)
        integral_w = self._integral_w + kp * error_k * dt * caution / gains.ti_s
        output_w = self._clip(direct_w + integral_w)
        # Anti-windup errs towards less heat: at full power the integral gives up what could not
        # be delivered, and at none it only stops falling.
        self._integral_w = self._clip(min(output_w - direct_w, max(integral_w, self._integral_w)))
        return output_w

    def _clip(self, watts: float) -> float:
        return min(max(watts, 0.0), self._limit_w)
