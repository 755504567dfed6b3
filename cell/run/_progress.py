"""How far a run is, how it is yielding, and how long it has to go."""

from collections import Counter
from collections.abc import Callable, Mapping
from itertools import pairwise

from cell.model import Verdict
from cell.plan import Condition, Plan
from cell.settings import Alarms

Transit = Callable[[Condition, Condition], float]


class Progress:
    """`tally` counts the durable device results by verdict."""

    def __init__(self, plan: Plan, tally: Mapping[str, int]) -> None:
        self.tally = Counter(tally)
        self._plan = plan
        self._steps_timed = 0
        self._seconds = 0.0

    @property
    def done(self) -> int:
        return self.tally.total()

    def timed(self, seconds: float) -> None:
        """Note what one device took, its touchdown included."""
        self._steps_timed += 1
        self._seconds += seconds

    def remaining_s(self, now: Condition, parked: Condition, transit_s: Transit) -> float | None:
        """Process seconds left, or None until a device has been timed."""
        plan = self._plan
        if not self._steps_timed:
            return None
        stops = [now, *plan.conditions[self.done // plan.per_condition :], parked]
        moving = sum(transit_s(a, b) for a, b in pairwise(stops))
        return moving + (plan.total - self.done) * self._seconds / self._steps_timed


class YieldAlarm:
    """Counts from its last alarm, so that an operator who resumes is not stopped again at once."""

    def __init__(self, alarms: Alarms) -> None:
        self._alarms = alarms
        self._streak = self._passed = self._seen = 0

    def alarm_after(self, verdict: Verdict) -> tuple[str, str] | None:
        """The code and message of the alarm that this verdict brings on, if any."""
        self._seen += 1
        self._passed += verdict == "pass"
        self._streak = 0 if verdict == "pass" else self._streak + 1
        share, floor = self._passed / self._seen, self._alarms.yield_floor
        if self._streak == self._alarms.failures_in_a_row:
            alarm = "failures-in-a-row", f"{self._streak} devices in a row did not pass"
        elif floor is not None and self._seen >= self._alarms.yield_after and share < floor:
            alarm = "low-yield", f"yield is {share:.0%} of {self._seen} devices, under {floor:.0%}"
        else:
            return None
        self._streak = self._passed = self._seen = 0
        return alarm
