"""The procedure that takes the coil to a field, through its persistent switch if it has one."""

from collections import deque
from contextlib import suppress

from cell._errors import FaultError
from cell.environment._coil import Coil
from cell.environment._coil_record import Entry
from cell.environment._limits import Leg, legs
from cell.environment._monitor import Problem
from cell.environment._plant import Phase
from cell.environment._ramp_checks import Coupling, Stall
from cell.settings import Switch
from firmware_bridge.roles import Activity, MagnetReading

_RETRY_S = 20.0
_STEADY_V = 0.1
_STEADY_READINGS = 3
_PATIENCE_READINGS = 120
_HEATER_REPORT_S = 12.0  # a Mercury iPS may report its heater's old state for 10 s
_COOL_DOWN_S = 3600.0


class Sequence:
    """Keeps no state between runs: it starts from what it reads, so it may be cut at any await.

    A `protective` one goes on through latched faults and a warm coil, but not through a fault of
    the supply or a disputed current.
    """

    def __init__(self, coil: Coil, *, protective: bool = False) -> None:
        self._coil = coil
        self._settings = coil.settings
        self._clock = coil.clock
        self._protective = protective

    async def run(self, field_t: float, *, persist: bool) -> None:
        coil, switch = self._coil, self._settings.switch
        coil.settled_t = None
        try:
            coil.phase = Phase.STABILISING
            reading = await self._next()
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

    async def _open(self, switch: Switch) -> None:
        """Match the leads to the coil, heat the switch, and wait for it."""
        coil = self._coil
        reading = await self._next()
        if not reading.heater_on:
            coil_a = self._coil_a()
            if abs(reading.lead_a - coil_a) > coil.band_a / 4:
                await self._await_switch(Phase.MATCHING, switch.cool, heater_on=False)
                await self._move(Leg(coil_a, switch.lead_rate), driven=False)
            await self._steady()
            if coil.record and coil.record.entry.state == "new":
                await self._record(Entry(state="persistent", current_a=coil_a))
            coil.phase = Phase.HEATING
            await coil.command(lambda: self._heat(switch, coil_a))
        await self._await_switch(Phase.HEATING, switch.heat, heater_on=True)
        await self._record(Entry(state="driven"))

    async def _heat(self, switch: Switch, coil_a: float) -> None:
        # Read again at each attempt: a supply that dropped its link may have dropped its current.
        reading = await self._coil.magnet.read()
        self._check()
        if reading.heater_on:
            return
        if reading.activity is not Activity.HOLDING or abs(reading.lead_a - coil_a) > switch.match:
            raise self._fault(
                "leads-mismatched",
                f"the leads are {reading.activity.value} at {reading.lead_a:.3f} A and the coil "
                f"carries {coil_a:.3f} A, so the switch stays cold; check the supply",
            )
        await self._set_heater(on=True)

    async def _set_heater(self, *, on: bool) -> None:
        self._coil.switched_at = self._clock.now()
        await self._coil.magnet.set_heater(on)

    async def _close(self, switch: Switch, reading: MagnetReading) -> None:
        """Record the current, let the switch cool, and empty the leads."""
        coil = self._coil
        if reading.heater_on:
            await self._await_switch(Phase.HEATING, switch.heat, heater_on=True)
            reading = await self._steady()
            await self._record(Entry(state="persistent", current_a=reading.lead_a))
            coil.phase = Phase.COOLING
            await coil.command(lambda: self._set_heater(on=False))
        elif abs(reading.lead_a) <= coil.band_a:
            return
        reading = await self._await_switch(Phase.COOLING, switch.cool, heater_on=False)
        if abs(reading.lead_a) > coil.band_a:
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
            for leg in legs(self._settings, self._field_t(), field_t):
                if not await self._move(leg, driven=True):
                    break
            else:
                return
            await self._await_cold_coil()

    async def _await_cold_coil(self) -> None:
        deadline = self._clock.now() + _COOL_DOWN_S
        while self._must_pause():
            self._coil.phase = Phase.PAUSED
            interlock, coil_k = self._settings.coil, self._coil.coil_k
            hot = interlock and coil_k and coil_k > interlock.ramp_down_above
            await self._next()
            if hot or self._clock.now() > deadline:
                raise self._fault("coil-hot", "the coil is too warm to ramp; check its cooling")

    def _must_pause(self) -> bool:
        return self._coil.too_warm and not self._protective

    async def _move(self, leg: Leg, *, driven: bool) -> bool:
        """Ramp the supply to the end of a leg. False if it was held for a warm coil instead."""
        coil = self._coil
        rest = await (self._steady() if self._settings.switch else self._next())
        await coil.ramp(leg.end_a, leg.rate_a_per_s, self._check)
        stall = Stall(leg, rest, self._clock.now())
        coupling = Coupling(self._settings, leg, rest)
        while True:
            reading = await self._next()
            arrived = abs(leg.end_a - reading.lead_a) <= coil.band_a
            if arrived and reading.activity is Activity.HOLDING:
                await coil.hold()
                return True
            if driven and self._must_pause():
                await coil.hold()
                await self._steady()
                return False
            if not driven and coupling.switch_is_warm(reading):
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
                await coil.ramp(back.end_a, back.rate_a_per_s, self._check)
                await self._steady()
        finally:
            # Also if this is cancelled. The fault comes first, so that it is the one latched.
            error = self._fault(
                "switch-fault",
                f"the ramp's voltage shows the switch {state}; check it, establish the true field "
                "and give that to `cell reset`",
            )
            if coil.record:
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
        if self._coil.record is None:
            return
        try:
            await self._coil.record.write(entry)
        except OSError as error:
            if not self._protective:
                raise self._fault(
                    "coil-record", f"cannot record the coil's current: {error!r}; check the disk"
                ) from error
            # Emptying the coil comes first. The stale record then raises a dispute at a restart.
            self._coil.record.entry = entry

    async def _next(self) -> MagnetReading:
        while True:
            await self._coil.fresh()
            self._check()
            if self._coil.reading:
                return self._coil.reading

    def _check(self) -> None:
        if not self._protective:
            self._coil.alerts.check()
        if self._coil.problem:
            raise FaultError(*self._coil.problem)

    def _coil_a(self) -> float:
        if self._coil.current_a is None:
            raise FaultError("persistent-disputed", "the coil's current is not known")
        return self._coil.current_a

    def _field_t(self) -> float:
        return self._coil_a() * self._settings.tesla_per_ampere

    def _fault(self, code: str, message: str) -> FaultError:
        return self._coil.alerts.fault(Problem(code, message))


async def empty_on_demand(coil: Coil) -> None:
    """Ramp the coil down whenever its watch demands it, for as long as that takes."""
    while True:
        await coil.must_empty.wait()
        # The fault that came with the demand ends any other sequence at its next reading.
        with suppress(FaultError):
            async with coil.sequencing:
                await Sequence(coil, protective=True).run(0.0, persist=True)
        if coil.energised:
            await coil.clock.sleep(_RETRY_S)
        if not coil.energised or coil.needs_operator:
            coil.must_empty.clear()
