"""The watch over the magnet: what the coil carries, and whether it may go on carrying it."""

import asyncio
from collections.abc import Callable

from cell._errors import UnavailableError
from cell.environment._coil_record import CoilRecord, Entry
from cell.environment._cryostat import Cryostat
from cell.environment._limits import LIMIT_MARGIN_K, coil_rate
from cell.environment._monitor import Alerts, Monitor, Problem
from cell.environment._plant import CoilMemory, Phase
from cell.environment._stage import Stage
from cell.settings import MagnetSettings
from firmware_bridge import InstrumentError
from firmware_bridge._internal import Clock
from firmware_bridge.roles import Activity, Magnet, MagnetLimits, MagnetReading

_STALE_S = 10.0
_RESTING_S = 0.25  # real time: on a fast twin, an empty coil is not worth the host's whole time
_COLDEST_COIL_K = 1.0  # a lower reading is a broken sensor
_WANDER_BANDS = 10
_OVER_VOLTAGES = 3


class Coil(Monitor):
    name = "magnet"

    def __init__(
        self,
        settings: MagnetSettings,
        magnet: Magnet,
        stage: Stage | None,
        memory: CoilMemory,
        clock: Clock,
        alerts: Alerts,
    ) -> None:
        super().__init__(clock, alerts, _STALE_S)
        self.settings = settings
        self.magnet = magnet
        self.band_a = settings.band / settings.tesla_per_ampere
        self.record = CoilRecord(memory, settings.switch.match) if settings.switch else None
        self.reading: MagnetReading | None = None
        self.current_a: float | None = None
        self.switched_at = clock.now()
        """When the switch heater was last switched, or first seen as it is now."""
        self.phase = Phase.READY
        self.settled_t: float | None = None
        self.danger: Problem | None = None
        """Why the coil must not carry its current."""
        self.must_empty = asyncio.Event()
        self.sequencing = asyncio.Lock()
        self._stage = stage
        self._rest_a: float | None = None
        self._ours = False  # whether this host began the ramp in progress
        self._over_voltages = 0
        self._warm = False

    @property
    def period_s(self) -> float:
        if self.energised or self.phase is not Phase.READY:
            return 1.0
        return max(2.0, _RESTING_S * self.clock.speed)

    @property
    def field_t(self) -> float | None:
        if self.current_a is None or self.stale:
            return None
        return self.current_a * self.settings.tesla_per_ampere

    @property
    def energised(self) -> bool:
        if self.reading is None or self.current_a is None or self.stale:
            return True
        return self.ramping or max(abs(self.current_a), abs(self.reading.lead_a)) > self.band_a

    @property
    def ramping(self) -> bool:
        return self.reading is not None and self.reading.activity is Activity.RAMPING

    @property
    def trouble(self) -> Problem | None:
        return self.problem or self.danger or self._blind_interlock()

    @property
    def needs_operator(self) -> bool:
        """The supply answers, but is in no state to be ramped."""
        return self.problem is not None and not self.stale

    @property
    def coil_k(self) -> float | None:
        value = self._stage.coil_k if isinstance(self._stage, Cryostat) else None
        return value if value is not None and value >= _COLDEST_COIL_K else None

    @property
    def too_warm(self) -> bool:
        """Too warm to ramp, or not known to be cold."""
        return self.settings.coil is not None and (self._warm or self.coil_k is None)

    async def protect(self) -> None:
        await self.command(self._protect)

    async def ramp(self, end_a: float, rate_a_per_s: float, check: Callable[[], None]) -> None:
        """Start a ramp, provided that `check` still passes at the last moment."""

        async def begin() -> None:
            check()
            self._rest_a, self._ours = None, True
            await self.magnet.ramp(end_a, rate_a_per_s)

        await self.command(begin)

    async def hold(self) -> None:
        await self.command(self.magnet.hold)

    async def recover(self, persistent_field_t: float | None) -> None:
        """On the operator's word: clear a quench, lift a clamp, settle a dispute."""
        if self.must_empty.is_set():
            raise UnavailableError("the magnet is being ramped down; wait until it is at zero")
        try:
            async with self._lock:
                await self._recover(persistent_field_t)
        except (InstrumentError, OSError) as error:
            raise UnavailableError(str(error)) from error

    async def _recover(self, persistent_field_t: float | None) -> None:
        reading = await self.magnet.read()
        if reading.quenched and self.too_warm:
            raise UnavailableError(f"the coil has not cooled since its quench: {self._warmth()}")
        vouched = None if persistent_field_t is None else self._vouch(reading, persistent_field_t)
        if vouched and self.record and self.current_a is not None:
            self._contradict(self.record, self.current_a, vouched.current_a)
        if reading.quenched and self.record and not reading.heater_on:
            await self.record.write(Entry(state="persistent"))
        if reading.quenched or reading.activity is Activity.CLAMPED:
            await self.magnet.reset()
        if vouched and self.record:
            await self.record.write(vouched)
        self._rest_a = None

    def _contradict(self, record: CoilRecord, recorded_a: float, claimed_a: float) -> None:
        """Both memories may be wrong, as after a warm-up, and so may a figure that was typed."""
        assert self.settings.switch is not None
        if abs(claimed_a - recorded_a) > self.settings.switch.match:
            record.lose_track()
            self.current_a = None
            recorded_t = recorded_a * self.settings.tesla_per_ampere
            raise UnavailableError(
                f"the cell and the supply agree on {recorded_t:.4f} T, so the field is now in "
                "dispute; if you are sure of yours, give it once more"
            )

    def _vouch(self, reading: MagnetReading, field_t: float) -> Entry:
        settings = self.settings
        if settings.switch is None:
            raise UnavailableError("this magnet has no switch; reset without giving a field")
        if not abs(field_t) <= settings.maximum:
            raise UnavailableError(f"{field_t:g} T is beyond the magnet's {settings.maximum:g} T")
        current_a = field_t / settings.tesla_per_ampere
        if reading.heater_on and abs(current_a - reading.lead_a) > settings.switch.match:
            raise UnavailableError(
                f"the switch heater is on with the leads at {reading.lead_a:.3f} A, not "
                f"{current_a:.3f} A; match them at the supply's panel first"
            )
        return Entry(
            state="persistent", current_a=current_a, vouched=True, overruled_a=reading.stored_a
        )

    async def _connect(self) -> None:
        await self.magnet.connect()

    async def _protect(self) -> None:
        settings = self.settings
        fastest = max(coil_rate(settings, band.up_to) for band in settings.rates)
        await self.magnet.protect(
            MagnetLimits(
                current_a=settings.maximum / settings.tesla_per_ampere,
                voltage_v=settings.voltage_limit,
                rate_a_per_s=fastest,
                lead_rate_a_per_s=settings.switch.lead_rate if settings.switch else fastest,
                tesla_per_ampere=settings.tesla_per_ampere,
                inductance_h=settings.inductance,
                has_switch=settings.switch is not None,
                rates=tuple(
                    (band.up_to / settings.tesla_per_ampere, coil_rate(settings, band.up_to))
                    for band in settings.rates
                ),
            )
        )

    async def _go_blind(self, for_good: bool) -> None:
        """Nothing can be done, and the supply only ever has a target that is safe to reach."""

    async def _tick(self) -> None:
        before, reading = self.reading, await self.magnet.read()
        self.reading = reading
        if before is None or before.heater_on != reading.heater_on:
            self.switched_at = self.clock.now()
        self.current_a = self.record.coil_a(reading) if self.record else reading.lead_a
        self.problem = self._supply_problem(reading) or self._wandered(before, reading)
        self._watch_warmth()
        self.danger = self._danger()
        self._watch_band()

        trouble = self.trouble
        emptying = self.must_empty.is_set() and not self.problem
        # A sequence that has ended, however it did, leaves the phase ready.
        unwanted = trouble or not self._ours or self.phase is Phase.READY
        try:
            if self.ramping and unwanted and not (emptying or reading.quenched):
                await self.magnet.hold()
        finally:
            if self.danger and not self.problem:
                self.must_empty.set()
            if trouble:
                self.disturbed = trouble.message
                self.alerts.fault(trouble)
        if self.danger and self.danger.code == "field-limit" and self._stage:
            await self._stage.cut(self.danger)

    def _supply_problem(self, reading: MagnetReading) -> Problem | None:
        if reading.quenched:
            return Problem(
                "quench",
                "the magnet has quenched; check the helium level and let the coil cool before "
                "`cell reset`",
            )
        if reading.activity is Activity.RUNNING_DOWN:
            return Problem(
                "magnet-run-down",
                "the supply is running the magnet down by itself; check helium level and mains",
            )
        if reading.fault:
            return Problem("magnet-fault", f"the magnet's supply reports: {reading.fault}")
        if reading.activity is Activity.CLAMPED:
            return Problem(
                "magnet-clamped",
                "the magnet's supply is clamped; if nobody meant that, `cell reset` lifts it",
            )
        if self.record and self.current_a is None:
            dispute = self.record.dispute(reading, self.settings.tesla_per_ampere)
            return Problem("persistent-disputed", dispute)
        over = abs(reading.voltage_v) > 1.1 * self.settings.voltage_limit
        self._over_voltages = self._over_voltages + 1 if over else 0
        if self._over_voltages >= _OVER_VOLTAGES:
            return Problem(
                "magnet-voltage",
                f"the supply gives {reading.voltage_v:.2f} V, beyond the limit of "
                f"{self.settings.voltage_limit:g} V; check the leads and magnet.inductance",
            )
        return None

    def _wandered(self, before: MagnetReading | None, reading: MagnetReading) -> Problem | None:
        """A current that leaves its rest unasked may be a quench that the supply has missed."""
        rest_a = self._rest_a
        if rest_a is None:
            still = before and before.activity is reading.activity is Activity.HOLDING
            if before and still and abs(before.lead_a - reading.lead_a) <= self.band_a:
                self._rest_a = reading.lead_a if self.phase is Phase.READY else None
            return None
        if abs(reading.lead_a - rest_a) <= _WANDER_BANDS * self.band_a:
            return None
        self._rest_a = None
        return Problem(
            "magnet-moved",
            f"the current went from {rest_a:.3f} A to {reading.lead_a:.3f} A unasked; check the "
            "supply's power and panel, and the coil",
        )

    def _watch_band(self) -> None:
        if self.settled_t is None:
            return
        field_t = (
            None if self.current_a is None else self.current_a * self.settings.tesla_per_ampere
        )
        if field_t is None or abs(field_t - self.settled_t) > self.settings.band:
            self.disturbed = f"the field left {self.settled_t:g} T"
            self.settled_t = None

    def _watch_warmth(self) -> None:
        interlock, coil_k = self.settings.coil, self.coil_k
        if interlock is None or coil_k is None:
            return
        hysteresis_k = (interlock.ramp_down_above - interlock.pause_above) / 5
        if coil_k > interlock.pause_above:
            self._warm = True
            self.alerts.alarm("coil-warm", f"{self._warmth()}; ramps wait until it cools")
        elif coil_k < interlock.pause_above - hysteresis_k:
            self._warm = False
            self.alerts.all_clear("coil-warm")

    def _warmth(self) -> str:
        coil_k = self.coil_k
        return (
            "its thermometer gives no reading"
            if coil_k is None
            else f"the coil is at {coil_k:.2f} K"
        )

    def _blind_interlock(self) -> Problem | None:
        stage = self._stage
        if not (self.settings.coil and isinstance(stage, Cryostat)) or self.coil_k is not None:
            return None
        broken = stage.coil_sensor_fault or (stage.coil_k is not None and "reads below 1 K")
        if not broken or not (self.energised or self.phase is not Phase.READY):
            return None
        return Problem("coil-sensor", f"the coil's thermometer: {broken}; check its wiring")

    def _danger(self) -> Problem | None:
        settings, coil_k = self.settings, self.coil_k
        field_t = abs(self.current_a or 0.0) * settings.tesla_per_ampere
        if field_t <= settings.band:
            return None
        if settings.coil and coil_k is not None and coil_k > settings.coil.ramp_down_above:
            return Problem(
                "coil-hot",
                f"{self._warmth()}, above {settings.coil.ramp_down_above:g} K, so the magnet is "
                "ramped down; check its cooling",
            )
        sample_k = self._stage.temperature_k if self._stage else None
        if sample_k and field_t > settings.limit_t(sample_k - LIMIT_MARGIN_K) + settings.band:
            return Problem(
                "field-limit",
                f"{field_t:.3f} T is more than the station allows at {sample_k:.1f} K, so the "
                "magnet is ramped down; find out what warmed the stage",
            )
        return None
