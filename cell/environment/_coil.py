"""The magnet's supply, read once a second: what the coil carries, and what is wrong there."""

import asyncio
import math
from collections.abc import Callable
from contextlib import suppress

from cell._errors import Reason
from cell.environment._coil_record import CoilRecord, Entry
from cell.environment._coil_thermometer import CoilThermometer
from cell.environment._limits import Leg, magnet_limits
from cell.environment._monitor import Alerts, Monitor
from cell.environment._plant import CoilMemory, Phase
from cell.environment._ramp_origin import RampOrigin
from cell.environment._secure import twice
from cell.environment._supply_checks import SupplyChecks
from cell.settings import MagnetSettings, Switch
from firmware_bridge import InstrumentError
from firmware_bridge._internal import Clock
from firmware_bridge.roles import Activity, Magnet, MagnetReading

_STALE_S = 10.0
_RESTING_S = 0.25  # real time: on a fast twin, an empty coil is not worth the host's whole time


class Coil(Monitor):
    name = "magnet"
    reads_unprotected = True

    def __init__(
        self,
        settings: MagnetSettings,
        magnet: Magnet,
        thermometer: CoilThermometer | None,
        memory: CoilMemory,
        clock: Clock,
        alerts: Alerts,
    ) -> None:
        super().__init__(clock, alerts, _STALE_S)
        self.settings = settings
        self.magnet = magnet
        self.thermometer = thermometer
        self.record = CoilRecord(settings, memory)
        self.origin = RampOrigin(self.record, settings.band_a)
        self.reading: MagnetReading | None = None
        self.switched_at = clock.now()
        """When the switch heater was last switched, or first seen as it is now."""
        self.phase = Phase.READY
        self.settled_t: float | None = None
        self.unseen_quench: Reason | None = None
        """A quench that the supply has not reported."""
        self.sequencing = asyncio.Lock()
        self.checks = SupplyChecks(settings, self.record)
        self._must_cool = False  # the switch may yet be kept from opening on unequal currents
        self._matched = -math.inf, 0.0  # when the leads last rested at the coil's current; volts
        entry = self.record.entry
        if entry.state == "persistent" and entry.confirmed is None:
            self.record.entry = entry.model_copy(update={"confirmed": clock.timestamp()})

    @property
    def period_s(self) -> float:
        if self.energised or self.phase is not Phase.READY:
            return 1.0
        return max(2.0, _RESTING_S * self.clock.speed)

    @property
    def current_a(self) -> float | None:
        """The coil's, at the last reading. None before the first, and where it is disputed."""
        return self.record.coil_a(self.reading) if self.reading else None

    @property
    def field_t(self) -> float | None:
        current_a = self.current_a
        if current_a is None or self.stale:
            return None
        return current_a * self.settings.tesla_per_ampere

    @property
    def most_t(self) -> float:
        """The largest field that the coil may have, whether or not its supply answers."""
        reading, most_a = self.reading, self.current_a
        if reading is None:
            most_a = self.record.most_a
        elif reading.quenched:
            most_a = 0.0
        elif most_a is None:
            most_a = max(self.record.most_a, abs(reading.lead_a), abs(reading.stored_a or 0.0))
        elif self.unreachable and reading.heater_on is not False:
            most_a = max(abs(most_a), abs(self.origin.end_a or 0.0))
        return abs(most_a) * self.settings.tesla_per_ampere

    @property
    def disputed(self) -> bool:
        """The supply has been read, and the coil may carry any current."""
        return self.reading is not None and not self.reading.quenched and self.current_a is None

    @property
    def energised(self) -> bool:
        current_a = self.current_a
        if self.reading is None or current_a is None or self.stale:
            return True
        return self.ramping or max(abs(current_a), abs(self.reading.lead_a)) > self.settings.band_a

    @property
    def ramping(self) -> bool:
        return self.reading is not None and self.reading.activity is Activity.RAMPING

    @property
    def too_warm(self) -> bool:
        return self.thermometer is not None and self.thermometer.too_warm

    @property
    def quench_is_suspected(self) -> bool:
        suspected = self.thermometer is not None and self.thermometer.suspects_quench
        return suspected and self.most_t > self.settings.band

    async def protect(self) -> None:
        await self.command(self._protect)

    async def ramp(self, leg: Leg, check: Callable[[], None], *, protective: bool) -> Leg:
        """Start a ramp, provided that `check` still passes at the last moment.

        Returns the leg with the rate that the supply's own limits leave of it.
        """
        begun: Leg | None = None

        async def begin() -> None:
            nonlocal begun
            reading = await self.look()
            check()
            if self.ramping and self.origin.end_a is None:
                return  # somebody else's, and it is not yet known where to
            self.checks.forget_rest()
            self.origin.begin(reading.lead_a, leg.end_a, protective=protective)
            rate = await self.magnet.ramp(leg.end_a, leg.rate_a_per_s)
            begun = Leg(leg.end_a, rate or leg.rate_a_per_s)

        await self.command(begin)
        while begun is None:
            await self.fresh()
            await self.command(begin)
        return begun

    async def hold(self, *, surely: bool = True) -> bool:
        """Stop the cell's own ramp, and say whether the supply now rests.

        Unless `surely`, a ramp is left alone that a person may have taken over unseen.
        """
        held = False

        async def stop() -> None:
            nonlocal held
            reading = await self.look()
            ours = surely and self.origin.end_a is not None
            if ours or not self.ramping or self.origin.may_hold(reading):
                await self._hold(reading)
                held = True

        await self.command(stop)
        return held

    async def secure(self) -> None:
        """Hold a ramp that may be held, without waiting for a tick."""

        async def stop() -> None:
            reading = await self.look()
            if self.ramping and self.origin.may_hold(reading):
                await self._hold(reading)

        await twice(stop)

    async def set_heater(self, *, on: bool) -> None:
        self.switched_at = self.clock.now()
        self.record.note(switch_may_be_warm=True)
        await self.magnet.set_heater(on)

    async def lift_clamp(self) -> None:
        """Only a clamp, and only with nothing in the leads."""

        async def lift() -> None:
            reading = await self.look()
            idle = abs(reading.lead_a) <= self.settings.band_a and not reading.quenched
            if idle and reading.activity is Activity.CLAMPED:
                await self.magnet.reset()
                await self.look()

        await self.command(lift)

    def note_quench(self, evidence: str, after: str | None = None) -> None:
        """Latch a quench that the supply has not reported, and dispute the field."""
        switch = self.settings.switch
        advice = ", then give the true field to `cell reset --persistent-field`" if switch else ""
        self.unseen_quench = Reason(
            "quench",
            f"{evidence}, so the magnet has quenched; check the helium level and let the coil "
            f"cool{advice}",
        )
        self._must_cool = self._opening
        self._lose_field(after)
        self._report(self.unseen_quench)

    async def look(self) -> MagnetReading:
        """Read the supply and judge the reading. Each one counts, as it tells some things once."""
        reading = await self.magnet.read()
        before, self.reading = self.reading, reading
        busy, was_away = self.phase is not Phase.READY, self._failures > 0
        self.origin.take(reading, followed=busy and not reading.restarted, was_away=was_away)
        if reading.restarted:
            self._protected = False
        self._follow_switch(before, reading)
        found = self.checks.judge(
            before, reading, self.origin.foreign, busy=busy, was_away=was_away
        )
        self._report(self.unseen_quench or found)
        return reading

    async def _connect(self) -> None:
        await self.magnet.connect()

    async def _protect(self) -> None:
        await self.magnet.protect(magnet_limits(self.settings))

    async def _go_blind(self, for_good: bool) -> None:
        """Nothing can be done, and the supply only ever has a target that is safe to reach."""

    async def _tick(self) -> None:
        # A sequence that has ended, however it did, leaves the phase ready. That is asked before
        # the reading, so that the reading shows what a person did at the panel before an abort.
        ended = self.phase is Phase.READY or bool(self.alerts.faults)
        reading = await self.look()
        unwanted = ended or self.problem or self.origin.foreign
        if self.ramping and unwanted and not reading.quenched and self.origin.may_hold(reading):
            await self._hold(reading)
        if self._must_cool:
            self._must_cool = False
            if not reading.quenched:
                with suppress(InstrumentError):  # a fault is latched, and not every supply obeys
                    await self.set_heater(on=False)

    async def _hold(self, reading: MagnetReading) -> None:
        self.origin.stopping()
        await self.magnet.hold()
        self.origin.end(reading.lead_a)

    def _report(self, problem: Reason | None) -> None:
        self.problem = problem
        if self.settled_t is not None:
            current_a, settings = self.current_a, self.settings
            field_t = math.inf if current_a is None else current_a * settings.tesla_per_ampere
            if abs(field_t - self.settled_t) > settings.band:
                self.disturbed, self.settled_t = f"the field left {self.settled_t:g} T", None
        if problem:
            self.disturbed = problem.message
            self.alerts.fault(problem)

    def _follow_switch(self, before: MagnetReading | None, reading: MagnetReading) -> None:
        """Keep the record true through what the supply or a person does while the switch turns."""
        switch, record, now = self.settings.switch, self.record, self.clock.now()
        if before is None or before.heater_on != reading.heater_on:
            self.switched_at = now
        if switch is None:
            return
        before = before or reading
        entry, lead_a = record.entry, reading.lead_a
        matches = record.same(lead_a, entry.current_a)
        if matches and reading.activity is Activity.HOLDING:
            self._matched = now, reading.voltage_v
        closing = record.orders.switch_may_be_warm and not (reading.heater_on or reading.quenched)
        if closing and entry.state == "persistent" and not matches:
            record.lose_track()  # the coil may have followed the leads some way
        if reading.heater_on or now >= self.switched_at + switch.cool:
            record.note(switch_may_be_warm=bool(reading.heater_on))
        if before.heater_on and not reading.heater_on:
            idle = before.activity is Activity.HOLDING and self.phase is Phase.READY
            empty = all(
                record.same(a or 0.0, 0.0) for a in (before.lead_a, lead_a, reading.stored_a)
            )
            if entry.state == "driven" and idle and empty and not reading.fault:
                record.set(Entry(state="persistent"))
        if entry.state != "persistent":
            return
        off_by_a = abs(lead_a - entry.current_a)
        far_a = max(3 * switch.match, 10 * self.settings.band_a)
        if reading.quenched:
            if self._opening and not before.quenched:
                self._lose_field(None)
        elif reading.heater_on and off_by_a > far_a:
            resting = before.activity is reading.activity is Activity.HOLDING
            matched = abs(before.lead_a - entry.current_a) <= far_a
            if resting and matched and self.phase is Phase.HEATING:
                self.note_quench("the current changed as the switch opened")
            elif self._is_still_closed(switch, reading, off_by_a):
                self._must_cool = True
                record.lose_track()
            else:
                record.set(Entry(state="driven"))

    def _is_still_closed(self, switch: Switch, reading: MagnetReading, off_by_a: float) -> bool:
        """The leads have left a warming switch, with no sign of L dI/dt."""
        now, (matched_at, rest_v) = self.clock.now(), self._matched
        flux_wb = abs(reading.voltage_v - rest_v) * (now - matched_at)
        warming = now < self.switched_at + switch.heat
        return warming and flux_wb < self.settings.inductance * off_by_a / 3

    @property
    def _opening(self) -> bool:
        """The switch is being heated, and the coil has not yet shown what it carries."""
        heated = self.phase is Phase.HEATING or bool(self.reading and self.reading.heater_on)
        return heated and self.record.entry.state == "persistent"

    def _lose_field(self, after: str | None) -> None:
        """Results may have been given a field that the coil no longer had."""
        entry = self.record.entry
        if entry.confirmed and abs(entry.current_a) > self.settings.band_a:
            self.alerts.field_lost(max(after or "", entry.confirmed))
        if self.settings.switch:
            self.record.set(Entry(state="unknown", current_a=entry.current_a))
