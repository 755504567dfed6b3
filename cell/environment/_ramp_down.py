"""The protective ramp-down: once demanded, it is tried by every safe way until it is done."""

import asyncio

from cell._errors import FaultError, Reason
from cell.environment._coil import Coil
from cell.environment._plant import Phase
from cell.environment._sequence import Sequence
from firmware_bridge.roles import Activity, MagnetReading

_RETRY_S = 20.0
_ALARM = "coil-not-emptied"


class _NoSafeWayError(Exception):
    """Only a person, or a change at the supply, can open one."""


class RampDown:
    def __init__(self, coil: Coil) -> None:
        self._coil = coil
        self._record = coil.record
        self._band_a = coil.settings.band_a
        self._progress_a = 100 * self._band_a
        self.hindrance: str | None = None
        """What stopped it last, unless it has got on since."""
        self.dead_end = False
        self._to_t = 0.0
        self._stuck_at_a: float | None = None  # where the leads were when a sequence failed
        self._leads_emptied = False
        self._wanted = asyncio.Event()
        if self.demanded:
            self._wanted.set()

    @property
    def demanded(self) -> bool:
        return self._record.orders.must_empty

    @property
    def under_way(self) -> bool:
        """Demanded, with something to empty and a way that is open or may open by itself."""
        return self.demanded and not self.dead_end and (self._coil.current or self._has_work())

    def demand(self, danger: Reason | None = None, *, to_t: float = 0.0) -> None:
        """Any fault, and any other host that takes it over, makes `to_t` zero."""
        coil = self._coil
        if coil.current and not self._has_work():
            return
        self._to_t = 0.0 if self.demanded and to_t != self._to_t else to_t
        self._record.note(must_empty=True, danger=self._record.orders.danger or danger)
        coil.settled_t = None
        coil.disturbed = coil.disturbed or "the magnet is being ramped down"
        self._wanted.set()

    def forbid_ramps(self) -> None:
        """The check that ends any other sequence."""
        if self.demanded:
            raise FaultError("magnet-lowered", "the magnet is being ramped down")

    def forget_hindrance(self) -> None:
        self.hindrance, self.dead_end, self._stuck_at_a = None, False, None

    async def run(self) -> None:
        coil = self._coil
        while True:
            await self._wanted.wait()
            try:
                await coil.fresh()
                # The demand ends any other sequence at its next reading.
                async with coil.sequencing:
                    done = await self._attempt()
            except _NoSafeWayError as error:
                self._hinder(str(error), dead_end=True)
            except FaultError as error:
                self._hinder(str(error), dead_end=False)
                if not coil.stale:
                    await coil.clock.sleep(_RETRY_S)
            else:
                if done:
                    self._finish()

    @property
    def _goal_t(self) -> float:
        return 0.0 if self._coil.alerts.faults else self._to_t

    def _has_work(self) -> bool:
        coil, reading = self._coil, self._coil.reading
        if coil.most_t > coil.settings.band or coil.phase is not Phase.READY:
            return True
        if reading is None:
            return False
        busy = coil.ramping or reading.heater_on or coil.current_a is None
        return busy or abs(reading.lead_a) > self._band_a

    async def _attempt(self) -> bool:
        """Get as far as the supply allows. True once nothing is left to do."""
        coil, reading = self._coil, self._coil.reading
        assert reading is not None
        idle = abs(reading.lead_a) <= self._band_a and not coil.ramping
        if reading.quenched or (coil.unseen_quench and idle) or not self._has_work():
            return True
        if reading.activity is not Activity.HOLDING and not coil.energised:
            return True  # a clamp or a run-down has done it, and lets nobody cool the switch
        if await self._falls_by_itself(reading):
            return False
        if reading.activity is Activity.CLAMPED and coil.current_a is not None:
            await coil.lift_clamp()
            return False
        if coil.current_a is None:
            # Leads that are up again behind a cold switch are a person's, at work on the coil.
            if not idle and (reading.heater_on or not self._leads_emptied):
                self.dead_end = False
                await Sequence(coil, lambda: None, protective=True).lower_leads()
            self._leads_emptied = True
            raise _NoSafeWayError("its current is disputed, so the switch must not be heated")
        if reading.fault and reading.heater_on is False and not self._record.orders.danger:
            raise _NoSafeWayError(
                f"the supply reports {reading.fault}, and the coil is safer left persistent"
            )
        return await self._run_sequence(self._goal_t)

    async def _run_sequence(self, goal_t: float) -> bool:
        coil = self._coil

        def check() -> None:
            if goal_t != self._goal_t:
                raise FaultError("magnet-lowered", "the magnet now goes to zero")
            if self._stuck_at_a is None or abs(self._lead_a - self._stuck_at_a) > self._progress_a:
                self.forget_hindrance()

        try:
            await Sequence(coil, check, protective=True).run(goal_t, persist=True)
        except FaultError:
            if coil.current and not coil.energised:
                return True
            if self._is_out_of_our_hands() or goal_t != self._goal_t:
                return False
            self._stuck_at_a = None if coil.stale else self._lead_a
            raise
        return goal_t == self._goal_t

    @property
    def _lead_a(self) -> float:
        return self._coil.reading.lead_a if self._coil.reading else 0.0

    def _is_out_of_our_hands(self) -> bool:
        coil, reading = self._coil, self._coil.reading
        if reading is None or coil.stale:
            return False
        locked = reading.activity in (Activity.CLAMPED, Activity.RUNNING_DOWN)
        return locked or reading.quenched or bool(coil.origin.foreign) or coil.current_a is None

    async def _falls_by_itself(self, reading: MagnetReading) -> bool:
        """Wait for a person, the supply's own protection, or a ramp that is already on its way."""
        coil, origin = self._coil, self._coil.origin
        activity, lead_a = reading.activity, abs(reading.lead_a)
        if activity is Activity.CLAMPED and lead_a > self._band_a:
            raise FaultError("magnet-clamped", "the supply is clamped with current in its leads")
        ours = origin.end_a is not None
        if origin.end_a is not None and coil.ramping:
            driven = reading.heater_on is not False
            if not (driven and self._goal_t == 0 and abs(origin.end_a) < lead_a):
                return False
            origin.protective = True
        elif not (coil.ramping or activity is Activity.RUNNING_DOWN):
            return False
        until, now = coil.clock.now() + _RETRY_S, reading
        while coil.clock.now() < until and now.activity is activity:
            await coil.fresh()
            now = coil.reading or now
        if (
            now.activity is not activity
            or not coil.energised
            or abs(now.lead_a - reading.lead_a) > self._band_a
        ):
            return True
        if ours:
            return False
        raise FaultError("magnet-stalled", f"the supply is {activity.value}, and does not move")

    def _hinder(self, why: str, *, dead_end: bool) -> None:
        alerts = self._coil.alerts
        if dead_end and not self.dead_end:
            alerts.all_clear(_ALARM)
        self.hindrance, self.dead_end = why, dead_end
        if self._has_work():
            advice = "it needs a person" if dead_end else "the cell goes on trying"
            alerts.alarm(_ALARM, f"the coil cannot be emptied: {why}; {advice}")

    def _finish(self) -> None:
        self._record.note(must_empty=False, danger=None)
        self.forget_hindrance()
        self._leads_emptied = False
        self._coil.alerts.all_clear(_ALARM)
        self._wanted.clear()
