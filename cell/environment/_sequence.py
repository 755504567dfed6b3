"""The procedure that takes the coil to a field, through its persistent switch if it has one."""

import math
from collections import deque
from collections.abc import Callable

from cell._errors import FaultError, Reason
from cell.environment._coil import Coil
from cell.environment._coil_record import Entry
from cell.environment._limits import Leg, coil_rate, legs
from cell.environment._plant import Phase
from cell.environment._ramp_checks import Coupling, Stall
from cell.settings import Switch
from firmware_bridge.roles import Activity, MagnetReading

_STEADY_V = 0.1
_STEADY_READINGS = 3
_PATIENCE_READINGS = 120
_HEATER_REPORT_S = 12.0  # a Mercury iPS may report its heater's old state for 10 s
_COOL_DOWN_S = 3600.0
_SHORT_BANDS = 4
_HURRIED_SAVE_S = 2.0


class Sequence:
    """Keeps no state between runs: it starts from what it reads, so it may be cut at any await.

    A `protective` one goes on through latched faults, a warm coil and a supply's complaints. It
    stops for a supply that is out of the cell's hands, and heats no switch on a disputed current.
    `check` is called at each reading, and may end it with a `FaultError`.
    """

    def __init__(self, coil: Coil, check: Callable[[], None], *, protective: bool = False) -> None:
        self._coil = coil
        self._settings = coil.settings
        self._clock = coil.clock
        self._protective = protective
        self._also_check = check
        self._leads_only = False

    async def run(self, field_t: float, *, persist: bool) -> None:
        coil, switch = self._coil, self._settings.switch
        coil.settled_t = None
        try:
            coil.phase = Phase.STABILISING
            reading = await self._next()
            if not self._protective:
                await coil.protect()
            if reading.activity is Activity.RAMPING:
                await coil.hold()
                reading = await self._steady()
            # A sequence that was cut short may have switched the heater only just now.
            while switch and self._clock.now() < coil.switched_at + _HEATER_REPORT_S:
                reading = await self._next()
            if abs(self._field_t() - field_t) > self._settings.band:
                await self._await_cold_coil()
                if switch:
                    await self._open(switch)
                await self._drive(field_t)
                reading = await self._dwell(field_t)
            if switch and persist:
                await self._close(switch, reading)
            coil.settled_t = field_t
        finally:
            coil.phase = Phase.READY

    async def lower_leads(self) -> None:
        """With the coil's current disputed: to zero at the coil's rates, safe behind any switch."""
        coil, switch = self._coil, self._settings.switch
        assert switch is not None
        self._leads_only = True
        try:
            coil.phase = Phase.ZEROING
            await self._next()
            await coil.hold()
            reading = await self._next()
            warm = bool(reading.heater_on)
            wait_s = switch.heat if warm else switch.cool
            reading = await self._await_switch(Phase.ZEROING, wait_s, heater_on=warm)
            for leg in legs(self._settings, reading.lead_a * self._settings.tesla_per_ampere, 0.0):
                await self._move(leg, driven=True if warm else None)
            if not warm:
                # Left slow, the rate that a supply stores for its leads would read as a limit.
                await self._set_rate(0.0, switch.lead_rate)
        finally:
            coil.phase = Phase.READY

    async def _open(self, switch: Switch) -> None:
        """Match the leads to the coil, heat the switch, and wait for it."""
        coil = self._coil
        reading = await self._next()
        if not reading.heater_on:
            coil_a = self._coil_a()
            if abs(reading.lead_a - coil_a) > self._settings.band_a / 4:
                await self._await_switch(Phase.MATCHING, switch.cool, heater_on=False)
                await self._move(Leg(coil_a, switch.lead_rate), driven=False)
            await self._steady()
            if coil.record.entry.state == "new":
                await self._record(Entry(state="persistent", current_a=coil_a))
            while self._coil.quench_is_suspected:
                await self._next()
            coil.phase = Phase.HEATING
            await coil.command(lambda: self._heat(switch, coil_a))
            if not (await self._next()).switching and abs(coil_a) > self._settings.band_a:
                # The panel's "go to zero" may use the last rate given, which was the leads'.
                await self._set_rate(coil_a, coil_rate(self._settings, self._field_t()))
        await self._await_switch(Phase.HEATING, switch.heat, heater_on=True)
        await self._record(Entry(state="driven"))

    async def _heat(self, switch: Switch, coil_a: float) -> None:
        # Read again at each attempt: a supply that dropped its link may have dropped its current.
        reading = await self._coil.look()
        self._check()
        if reading.heater_on:
            return
        if reading.activity is not Activity.HOLDING or abs(reading.lead_a - coil_a) > switch.match:
            raise self._fault(
                "leads-mismatched",
                f"the leads are {reading.activity.value} at {reading.lead_a:.3f} A and the coil "
                f"carries {coil_a:.3f} A, so the switch stays cold; check the supply",
            )
        await self._coil.set_heater(on=True)

    async def _cool(self, coil_a: float) -> None:
        reading = await self._coil.look()
        self._check()
        if reading.activity is not Activity.HOLDING or not self._coil.record.same(
            reading.lead_a, coil_a
        ):
            raise self._fault(
                "magnet-moved",
                f"the leads are {reading.activity.value} at {reading.lead_a:.3f} A, not resting at "
                f"{coil_a:.3f} A, so the switch is not cooled; check the supply's panel",
            )
        await self._coil.set_heater(on=False)

    async def _close(self, switch: Switch, reading: MagnetReading) -> None:
        """Record the current, let the switch cool, and empty the leads."""
        coil = self._coil
        if reading.heater_on:
            await self._await_switch(Phase.HEATING, switch.heat, heater_on=True)
            coil_a, now = (await self._steady()).lead_a, self._clock.timestamp()
            await self._record(Entry(state="persistent", current_a=coil_a, confirmed=now))
            coil.phase = Phase.COOLING
            await coil.command(lambda: self._cool(coil_a))
        elif abs(reading.lead_a) <= self._settings.band_a:
            return
        reading = await self._await_switch(Phase.COOLING, switch.cool, heater_on=False)
        if abs(reading.lead_a) > self._settings.band_a:
            coil.phase = Phase.ZEROING
            await self._move(Leg(0.0, switch.lead_rate), driven=False)

    async def _await_switch(self, phase: Phase, wait_s: float, *, heater_on: bool) -> MagnetReading:
        self._coil.phase = phase
        for _ in range(_PATIENCE_READINGS):
            reading = await self._next()
            while self._clock.now() < self._coil.switched_at + wait_s:
                reading = await self._next()
            if reading.heater_on != heater_on:
                break
            if not reading.switching:
                return reading
        raise self._fault(
            "switch-fault",
            f"the supply does not confirm that the switch is {'warm' if heater_on else 'cold'}; "
            "check its heater, and its own switch times against magnet.switch",
        )

    async def _drive(self, field_t: float) -> None:
        while True:
            self._coil.phase = Phase.RAMPING
            for leg in self._legs(field_t):
                if not await self._move(leg, driven=True):
                    break
            else:
                return
            await self._await_cold_coil()

    def _legs(self, field_t: float) -> list[Leg]:
        """Aim just short of zero, so that a person's "go to zero" differs from the cell's ramp."""
        found = legs(self._settings, self._field_t(), field_t)
        short_a = math.copysign(_SHORT_BANDS * self._settings.band_a, self._coil_a())
        if self._protective or abs(self._coil_a()) < 2 * abs(short_a):
            return found
        shifted = [Leg(leg.end_a or short_a, leg.rate_a_per_s) for leg in found]
        return shifted if field_t else [*shifted, found[-1]]

    async def _await_cold_coil(self) -> None:
        deadline = self._clock.now() + _COOL_DOWN_S
        while self._must_pause():
            self._coil.phase = Phase.PAUSED
            thermometer = self._coil.thermometer
            hot = thermometer and thermometer.hot and not self._coil.quench_is_suspected
            await self._next()
            if hot or self._clock.now() > deadline:
                raise self._fault("coil-hot", "the coil is too warm to ramp; check its cooling")

    def _must_pause(self) -> bool:
        return self._coil.too_warm and not self._protective

    async def _ramp(self, leg: Leg) -> Leg:
        return await self._coil.ramp(leg, self._check, protective=self._protective)

    async def _set_rate(self, here_a: float, rate_a_per_s: float) -> None:
        await self._ramp(Leg(here_a, rate_a_per_s))
        await self._coil.hold()

    async def _move(self, leg: Leg, *, driven: bool | None) -> bool:
        """Ramp the supply to the end of a leg. False if it was held for a warm coil instead.

        `driven` is None where it is not known whether the coil will follow.
        """
        coil = self._coil
        rest = await (self._steady() if self._settings.switch else self._next())
        leg = await self._ramp(leg)
        stall = Stall(leg, rest, self._clock.now())
        coupling = Coupling(self._settings, leg, rest)
        while True:
            reading = await self._next()
            arrived = abs(leg.end_a - reading.lead_a) <= self._settings.band_a
            if arrived and reading.activity is Activity.HOLDING:
                await coil.hold()
                return True
            if driven and self._must_pause() and await coil.hold(surely=False):
                await self._steady()
                return False
            if driven is False and coupling.switch_is_warm(reading):
                raise await self._switch_failed("warm with its heater off", None)
            if driven and self._settings.switch and coupling.switch_is_cold(reading):
                back = Leg(coupling.coil_a, leg.rate_a_per_s)
                raise await self._switch_failed("cold with its heater on", back)
            if stall.judge(reading, self._clock.now()):
                await coil.hold()
                raise self._fault(
                    "magnet-stalled",
                    f"the ramp to {leg.end_a:.3f} A has stalled at {reading.lead_a:.3f} A and "
                    f"{reading.voltage_v:.2f} V; check the supply and its leads",
                )

    async def _switch_failed(self, state: str, back: Leg | None) -> FaultError:
        coil = self._coil
        try:
            await coil.hold()
            if back:
                # Should the switch warm after all, it must find the leads at the coil's current.
                await self._ramp(back)
                await self._steady()
        finally:
            # Also if this is cancelled. The fault comes first, so that it is the one latched.
            error = self._fault(
                "switch-fault",
                f"the ramp's voltage shows the switch {state}; check it, establish the true field "
                "and give that to `cell reset`",
            )
            coil.record.lose_track()
        return error

    async def _dwell(self, field_t: float) -> MagnetReading:
        self._coil.phase = Phase.STABILISING
        until = self._clock.now() + self._settings.dwell
        while True:
            reading = await self._next()
            if abs(self._field_t() - field_t) > self._settings.band:
                raise self._fault(
                    "magnet-moved",
                    f"the field went from {field_t:g} T to {self._field_t():.4f} T unasked; check "
                    "the supply, and magnet.band against its accuracy",
                )
            if self._clock.now() >= until:
                return reading

    async def _steady(self) -> MagnetReading:
        """Wait until the supply rests and its voltage has died down."""
        volts: deque[float] = deque(maxlen=_STEADY_READINGS)
        for _ in range(_PATIENCE_READINGS):
            reading = await self._next()
            volts.append(reading.voltage_v)
            if reading.activity is not Activity.HOLDING:
                volts.clear()
            elif len(volts) == _STEADY_READINGS and max(volts) - min(volts) <= _STEADY_V:
                return reading
        raise self._fault("magnet-voltage", "the supply does not come to rest; check it")

    async def _record(self, entry: Entry) -> None:
        record = self._coil.record
        try:
            await (record.save(entry, _HURRIED_SAVE_S) if self._protective else record.save(entry))
        except OSError as error:
            if not self._protective:
                raise self._fault(
                    "coil-record", f"cannot record the coil's current: {error!r}; check the disk"
                ) from error
            # Emptying the coil comes first. The stale record then raises a dispute at a restart.
            self._check()
            record.set(entry)

    async def _next(self) -> MagnetReading:
        while True:
            await self._coil.fresh()
            self._check()
            if self._coil.reading:
                return self._coil.reading

    def _check(self) -> None:
        coil, reading = self._coil, self._coil.reading
        if not self._protective:
            coil.alerts.check()
        self._also_check()
        if coil.problem and reading:
            locked = reading.activity in (Activity.CLAMPED, Activity.RUNNING_DOWN)
            disputed = coil.current_a is None and not self._leads_only
            if (
                not self._protective
                or locked
                or reading.quenched
                or coil.origin.foreign
                or disputed
            ):
                raise FaultError(*coil.problem)

    def _coil_a(self) -> float:
        if (current_a := self._coil.current_a) is None:
            raise FaultError("persistent-disputed", "the coil's current is not known")
        return current_a

    def _field_t(self) -> float:
        return self._coil_a() * self._settings.tesla_per_ampere

    def _fault(self, code: str, message: str) -> FaultError:
        return self._coil.alerts.fault(Reason(code, message))
