"""Judgements on a temperature over time: has it settled, and does it obey its heater?"""

import math
from collections import deque
from statistics import linear_regression

from cell._errors import Reason
from cell.environment._monitor import ENOUGH_READINGS
from cell.settings import Settling, ThermalSettings

_POINTS = 30
_REPEATS = 30
_FULL, _OFF = 0.9, 0.005  # shares of the heater's power


class Window:
    """The last `span_s` of readings, thinned, and longer where readings are few."""

    def __init__(self, span_s: float) -> None:
        self._span_s = span_s
        self.points: deque[tuple[float, float]] = deque()

    def add(self, now: float, temperature_k: float) -> None:
        points = self.points
        if not points or now - points[-1][0] >= self._span_s / _POINTS:
            points.append((now, temperature_k))
        while len(points) > ENOUGH_READINGS and now - points[1][0] >= self._span_s:
            points.popleft()

    @property
    def seconds(self) -> float:
        return self.points[-1][0] - self.points[0][0]

    @property
    def rise_k(self) -> float:
        return self.points[-1][1] - self.points[0][1]

    @property
    def full(self) -> bool:
        return len(self.points) >= ENOUGH_READINGS and self.seconds >= self._span_s


class Settler:
    """Once settled, a stage stays so until it leaves the band."""

    def __init__(self, settling: Settling, target_k: float) -> None:
        self.target_k = target_k
        self.settled = False
        self._settling = settling
        self._window = Window(settling.dwell)

    def add(self, now: float, temperature_k: float, ramping: bool) -> None:
        if ramping or abs(temperature_k - self.target_k) > self._settling.band:
            self.restart()
        elif not self.settled:
            self._window.add(now, temperature_k)
            if self._window.full:
                times, values = zip(*self._window.points, strict=True)
                self.settled = abs(linear_regression(times, values).slope) <= self._settling.slope

    def restart(self) -> None:
        self.settled = False
        self._window.points.clear()


class Runaway:
    """Catches a stage and a heater that have lost touch with each other."""

    def __init__(self, thermal: ThermalSettings) -> None:
        self._rise_k = thermal.protection.rise
        self._period_s = thermal.period_s
        self._heating = Window(self._period_s)
        self._coasting = Window(self._period_s)
        self._heated_at = -self._period_s

    def judge(
        self, now: float, temperature_k: float, setpoint_k: float | None, fraction: float
    ) -> Reason | None:
        """`setpoint_k` is the moving one, and None with the heater off."""
        if setpoint_k is not None and (fraction > _OFF or temperature_k < setpoint_k):
            self._heated_at = now
        short = setpoint_k is not None and setpoint_k - temperature_k > self._rise_k
        if short and fraction >= _FULL:
            self._heating.add(now, temperature_k)
        else:
            self._heating.points.clear()
        # Heat that is already on its way goes on raising the sensor for a while.
        if now - self._heated_at >= self._period_s / 2:
            self._coasting.add(now, temperature_k)
        else:
            self._coasting.points.clear()

        if self._heating.full and self._heating.rise_k < self._rise_k:
            return Reason(
                "no-rise",
                f"at full power the stage gained {self._heating.rise_k:.2f} K in "
                f"{self._heating.seconds:.0f} s, expected {self._rise_k:g} K; check the heater, "
                "its range, and that the sensor is attached",
            )
        coasting = self._coasting
        if len(coasting.points) >= ENOUGH_READINGS and coasting.rise_k > self._rise_k * max(
            coasting.seconds / self._period_s, 1.0
        ):
            return Reason(
                "runaway",
                f"the stage rose {coasting.rise_k:.1f} K in {coasting.seconds:.0f} s with its "
                "heater off; cut the heater's power by hand, and check the cooling",
            )
        return None


class Frozen:
    """Catches a sensor that repeats one value although it must have moved.

    A coarse sensor on a quiet stage repeats itself for hours. So a repeat counts only if a witness
    has moved meanwhile, or if the sensor's noise was well above its resolution just before.
    """

    def __init__(self, thermal: ThermalSettings) -> None:
        self._period_s = thermal.period_s / 4
        self._value: float | None = None
        self._since = self._witness = self._step_k = 0.0
        self._resolution_k = math.inf
        self._zigzags: deque[bool] = deque(maxlen=2 * _REPEATS)
        self._repeats = 0
        self._noisy = False
        self._problem: Reason | None = None

    def judge(self, now: float, temperature_k: float, witness: float) -> Reason | None:
        """`witness` is scaled so that a change of 1 cannot leave a live sensor unmoved."""
        self._hear_noise(0.0 if self._value is None else temperature_k - self._value)
        if temperature_k != self._value:
            self._value, self._witness = temperature_k, witness
            self._repeats, self._problem = 0, None
        if not (self._noisy or abs(witness - self._witness) >= 1):
            self._repeats = 0
        # Counted from the first doubt, since a live sensor also lags its witness.
        if not self._repeats:
            self._since = now
        self._repeats += 1
        if self._repeats >= _REPEATS and now - self._since >= self._period_s and not self._problem:
            self._problem = Reason(
                "sensor-stale",
                f"the sensor has read exactly {temperature_k:.3f} K for {now - self._since:.0f} s; "
                "check it and its instrument",
            )
        return self._problem

    def _hear_noise(self, step_k: float) -> None:
        last_k, self._step_k = self._step_k, step_k
        wide = min(abs(last_k), abs(step_k)) > 1.5 * self._resolution_k
        self._zigzags.append(wide and last_k * step_k < 0)
        if step_k:
            self._resolution_k = min(self._resolution_k, abs(step_k))
            self._noisy = sum(self._zigzags) >= ENOUGH_READINGS
