"""Who began the ramp that a supply is on, and so whether the cell may hold it."""

import enum

from cell.environment._coil_record import CoilRecord
from firmware_bridge.roles import Activity, MagnetReading

_UNDECIDED_READINGS = 20


class Heading(enum.Enum):
    DOWN = "towards zero"
    UP = "away from zero"


def heading(from_a: float, to_a: float, margin_a: float) -> Heading | None:
    """None for a step too small to tell. A reversal heads down until it has passed zero."""
    if abs(to_a - from_a) <= margin_a:
        return None
    falls = (to_a - from_a) * from_a < 0 and abs(from_a) > margin_a
    return Heading.DOWN if falls else Heading.UP


class RampOrigin:
    """A supply that reports no target is judged by how its current moves."""

    def __init__(self, record: CoilRecord, band_a: float) -> None:
        self.foreign: Heading | None = None
        """Where a ramp that the cell did not start was heading at the last reading."""
        self.protective = False
        self._record = record
        self._margin_a = 2 * band_a
        self._inherited = True  # a recorded ramp is a dead host's, until this one begins its own
        self._stopping = False
        self._last_a: float | None = None  # moves only in steps that tell a heading
        self._undecided = 0

    @property
    def end_a(self) -> float | None:
        """Where the cell's own ramp ends. None while it has none."""
        return self._record.orders.ramp_to_a

    def begin(self, lead_a: float, end_a: float, *, protective: bool) -> None:
        self._record.note(lead_a=lead_a, ramp_to_a=end_a)
        self._last_a, self.protective = lead_a, protective
        self._inherited = self._stopping = False

    def stopping(self) -> None:
        """Some supplies stop by moving their target to the present current."""
        self._stopping = True

    def end(self, lead_a: float) -> None:
        self._record.note(lead_a=lead_a, ramp_to_a=None)
        if self._stopping:
            self._last_a = None  # the supply has gone on some way since that reading
        self.protective = self._stopping = False

    def take(self, reading: MagnetReading, *, followed: bool, was_away: bool = False) -> None:
        """`followed` is whether a sequence waits for the cell's own ramp.

        `was_away` is whether the link has just been down, which can hide a whole ramp.
        """
        lead_a, ramping = reading.lead_a, reading.activity is Activity.RAMPING
        if self._last_a is None:
            self._last_a = lead_a
        obeys = (ramping or reading.activity is Activity.HOLDING) and not reading.quenched
        ours = obeys and self._is_ours(reading, self._last_a)
        missed = was_away and reading.heater_on is not False
        strayed = not ours and (missed or (followed and self.end_a is not None))
        if ours or not (obeys and (ramping or strayed)):
            self.foreign, self._undecided, self._last_a = None, 0, lead_a
        else:
            self._follow(reading, self._last_a)
        if not (ours and (ramping or followed)):
            recorded_a = self._record.orders.lead_a
            moved = recorded_a is None or abs(recorded_a - lead_a) > self._margin_a
            if self.end_a is not None or (moved and reading.activity is Activity.HOLDING):
                self.end(lead_a)

    def may_hold(self, reading: MagnetReading) -> bool:
        """Whether the ramp just taken in is surely not a person's way of lowering the field."""
        if self.end_a is None:
            # To empty a persistent coil, a person first raises the leads.
            return self.foreign is Heading.UP and reading.heater_on is not False
        falls = abs(self.end_a) < abs(reading.lead_a)
        return not (self.protective or (falls and (self._inherited or reading.target_a is None)))

    def _is_ours(self, reading: MagnetReading, last_a: float) -> bool:
        end_a, target_a, margin_a = self.end_a, reading.target_a, self._margin_a
        if end_a is None:
            return False
        if target_a is not None:
            return abs(target_a - end_a) <= margin_a or (self._stopping and target_a != 0)
        low_a, high_a = sorted((last_a, end_a))
        return low_a - margin_a / 2 <= reading.lead_a <= high_a + margin_a / 2

    def _follow(self, reading: MagnetReading, last_a: float) -> None:
        if reading.target_a is None:
            found = heading(last_a, reading.lead_a, self._margin_a / 2)
        else:
            found = heading(reading.lead_a, reading.target_a, self._margin_a)
        if found:
            self.foreign, self._undecided, self._last_a = found, 0, reading.lead_a
        elif self.foreign is None:
            self._undecided += 1
            if self._undecided >= _UNDECIDED_READINGS:
                self.foreign = Heading.UP
