"""An ITC503's heater voltage limit, which is both a stored limit and its only range.

It cannot be read back, and shows only as the ratio of the output's volts to its percent.
"""

import math

from firmware_bridge.drivers._stored_limits import Conflicts

_ROUNDING = 0.051
_CLOSE_ENOUGH, _BEYOND_NOISE = 1.02, 1.2
_SATURATED_PERCENT = 99.0
_RANGES = (1, 2, 3)


class HeaterLimit:
    """It is lowered to a range only once the output passes that, so that it is seldom left low.

    It goes back no higher than it was found. Found at a range's voltage, it may be a person's
    choice, and goes up only if the station has `stated` what the heater takes.
    """

    def __init__(self, most_v: float, *, stated: bool) -> None:
        self.most_v = most_v
        self.range: int | None = None
        self._stated = stated
        self._taken_v = most_v  # the best guess
        self._low_v, self._high_v = 0.0, math.inf  # by the last measurement
        self._output_v = 0.0
        self._found_v = 0.0  # how far it may be put back

    @property
    def excess(self) -> float:
        """The limit over the range's voltage. A band that much wider gives the range's loop."""
        return max(self._taken_v / self._range_v(self.range), 1.0) if self.range in (1, 2) else 1.0

    def choose(self, heater_range: int) -> None:
        self.range, self._output_v = heater_range, 0.0

    def needs_measuring(self, percent: float) -> bool:
        in_doubt = self._high_v > self.most_v * _CLOSE_ENOUGH and self._stated
        return percent > 0 and (in_doubt or self.range in (1, 2) or percent >= _SATURATED_PERCENT)

    def measure(self, volts: float, *percents: float) -> None:
        least, most = min(percents), max(percents)
        self._output_v = volts
        self._low_v = low_v = 100 * (volts - _ROUNDING) / (most + _ROUNDING)
        self._high_v = high_v = (
            100 * (volts + _ROUNDING) / (least - _ROUNDING) if least else math.inf
        )
        if self._taken_v > high_v * _CLOSE_ENOUGH:
            if self._taken_v > high_v * _BEYOND_NOISE:
                self._found_v = 0.0  # somebody has lowered it further
            self._taken_v = high_v
        elif self._taken_v * _CLOSE_ENOUGH < low_v:
            self._taken_v = low_v
        if self._stated and least >= _SATURATED_PERCENT and self._is_below(self.range):
            self._found_v = self.most_v

    def wanted_v(self) -> float | None:
        """What to store, if anything."""
        range_v = round(self._range_v(self.range), 1)
        if self._output_v > range_v + _ROUNDING:
            return range_v
        if self._low_v > self.most_v:
            return self.most_v
        back_v = min(range_v, self._found_v)
        return back_v if back_v > self._taken_v * _CLOSE_ENOUGH else None

    def stored(self, volts: float) -> None:
        if volts < self._low_v:
            whole = self._high_v >= self.most_v and self._output_v > volts
            found_v = self.most_v if whole else math.floor(self._low_v * 10) / 10
            self._found_v = max(self._found_v, min(found_v, self.most_v))
        self._taken_v = self._low_v = self._high_v = volts
        self._output_v = 0.0

    def complaint(self, percent: float) -> str | None:
        if percent < _SATURATED_PERCENT or not self._is_below(self.range) or self._found_v:
            return None
        return (
            f"its voltage limit is {self._about_v:g} V, as a lower range leaves it, and too low "
            f"for range {self.range}; give the heater's rating as the option heater_limit_v"
        )

    def refuse_a_conflict(self, instrument: str) -> None:
        conflicts = Conflicts(instrument)
        if self._high_v < self.most_v and not self._is_below(_RANGES[-1]):
            conflicts.tighter("heater voltage limit", self._about_v, self.most_v, "V")
        conflicts.refuse()

    @property
    def _about_v(self) -> float:
        return round((self._low_v + self._high_v) / 2, 1)

    def _is_below(self, heater_range: int | None) -> bool:
        """Whether the limit may be the voltage of a lower range than this."""
        lower = _RANGES[: (heater_range or 1) - 1]
        return any(self._low_v <= round(self._range_v(each), 1) <= self._high_v for each in lower)

    def _range_v(self, heater_range: int | None) -> float:
        """Each range has a tenth of the next one's power."""
        return self.most_v * math.sqrt(10) ** ((heater_range or 3) - 3)
