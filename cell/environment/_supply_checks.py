"""What is wrong with the magnet's supply, by its readings."""

from cell._errors import Reason
from cell.environment._coil_record import CoilRecord
from cell.environment._ramp_origin import Heading
from cell.settings import MagnetSettings
from firmware_bridge.roles import Activity, MagnetReading

_WANDER_BANDS = 10
_OVER_VOLTAGES = 3

_QUENCH = Reason(
    "quench",
    "the magnet has quenched; check the helium level and let the coil cool before `cell reset`",
)
_LOWERED = Reason(
    "magnet-lowered",
    "somebody is ramping the supply towards zero, and the cell leaves that alone; behind a cold "
    "switch it empties only the leads, while `cell park` empties the coil",
)
_LEADS_MOVED = Reason(
    "magnet-moved", "somebody is ramping the leads at the supply, and the cell leaves that alone"
)
_RUN_DOWN = Reason(
    "magnet-run-down",
    "the supply is running the magnet down, by itself or from its panel; check helium and mains",
)
_CLAMPED = Reason(
    "magnet-clamped", "the magnet's supply is clamped; if nobody meant that, `cell reset` lifts it"
)
_RESTARTED = Reason(
    "magnet-restarted", "the magnet's supply lost power, which has not changed the coil's current"
)


class SupplyChecks:
    def __init__(self, settings: MagnetSettings, record: CoilRecord) -> None:
        self._settings = settings
        self._record = record
        self._rest_a: float | None = None
        self._over_voltages = 0
        self._restarted = False  # and the supply has not been at rest since
        self._terse = True  # it has never told a target, so it may not tell a restart either

    def forget_rest(self) -> None:
        self._rest_a = None

    def judge(
        self,
        before: MagnetReading | None,
        reading: MagnetReading,
        foreign: Heading | None,
        *,
        busy: bool,
        was_away: bool,
    ) -> Reason | None:
        """`busy` is whether a sequence runs, and `was_away` whether the link has just been down."""
        locked = reading.activity in (Activity.CLAMPED, Activity.RUNNING_DOWN)
        self._terse &= reading.target_a is None
        came_up_clamped = was_away and self._terse and reading.activity is Activity.CLAMPED
        restarted = (reading.restarted or came_up_clamped) and self._coil_is_unmoved(
            reading, before
        )
        self._restarted = restarted or (self._restarted and locked)
        if restarted or foreign is Heading.DOWN:
            self._rest_a = None

        if reading.quenched:
            return _QUENCH
        if foreign is Heading.DOWN:
            return _LOWERED
        if reading.activity is Activity.RUNNING_DOWN and not self._restarted:
            return _RUN_DOWN
        if report := reading.fault or reading.warning:
            return Reason("magnet-fault", f"the magnet's supply reports: {report}")
        if reading.activity is Activity.CLAMPED and not self._restarted:
            return _CLAMPED
        if self._record.coil_a(reading) is None:
            return self._record.dispute(reading)
        if self._restarted and (locked or busy):
            return _RESTARTED
        if foreign and reading.heater_on is False:
            return _LEADS_MOVED
        return self._over_voltage(reading) or self._wandered(before, reading, busy)

    def _coil_is_unmoved(self, reading: MagnetReading, before: MagnetReading | None) -> bool:
        """Empty or soundly persistent, both then and now."""
        record = self._record
        if reading.heater_on is False:
            return record.coil_a(reading) is not None
        was_a = record.most_a if before is None else max(record.most_a, abs(before.lead_a))
        return max(was_a, abs(reading.lead_a)) <= self._settings.band_a

    def _over_voltage(self, reading: MagnetReading) -> Reason | None:
        limit_v = self._settings.voltage_limit
        over = abs(reading.voltage_v) > 1.1 * limit_v
        self._over_voltages = self._over_voltages + 1 if over else 0
        if self._over_voltages < _OVER_VOLTAGES:
            return None
        return Reason(
            "magnet-voltage",
            f"the supply gives {reading.voltage_v:.2f} V, beyond the limit of {limit_v:g} V; check "
            "the leads and magnet.inductance",
        )

    def _wandered(
        self, before: MagnetReading | None, reading: MagnetReading, busy: bool
    ) -> Reason | None:
        """A current that leaves its rest unasked may be a quench that the supply has missed."""
        rest_a, band_a = self._rest_a, self._settings.band_a
        if rest_a is None:
            still = before and before.activity is reading.activity is Activity.HOLDING
            if before and still and abs(before.lead_a - reading.lead_a) <= band_a and not busy:
                self._rest_a = reading.lead_a
            return None
        if abs(reading.lead_a - rest_a) <= _WANDER_BANDS * band_a:
            return None
        self._rest_a = None
        return Reason(
            "magnet-moved",
            f"the current went from {rest_a:.3f} A to {reading.lead_a:.3f} A unasked; check the "
            "supply's power and panel, and the coil",
        )
