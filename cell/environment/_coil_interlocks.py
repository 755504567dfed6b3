"""Whether the coil may go on carrying its current. No judgement here waits for an instrument."""

from cell._errors import Reason
from cell.environment._coil import Coil
from cell.environment._limits import LIMIT_MARGIN_K
from cell.environment._plant import Phase
from cell.environment._ramp_down import RampDown
from cell.environment._stage import Stage


class CoilInterlocks:
    def __init__(self, coil: Coil, stage: Stage | None, ramp_down: RampDown) -> None:
        self._coil = coil
        self._settings = coil.settings
        self._stage = stage
        self._ramp_down = ramp_down
        self._watched_at = coil.clock.now()

    async def run(self) -> None:
        coil = self._coil
        while True:
            found = self.judge()
            if found and found.code == "field-limit" and self._stage:
                await self._stage.cut(found)
            await coil.clock.sleep(max(coil.period_s, coil.shortest_period_s * coil.clock.speed))

    def judge(self) -> Reason | None:
        """Latch what is wrong, demand a ramp-down for a danger, and return the worst."""
        coil, thermometer = self._coil, self._coil.thermometer
        carries = coil.most_t > self._settings.band and not coil.unseen_quench
        if thermometer and (quench := thermometer.pop_quench()) and carries:
            self._ramp_down.demand()  # for the leads, which may still feed the quench
            coil.note_quench(f"the coil's thermometer {quench.evidence}", quench.after)
            return coil.unseen_quench
        if not (carries and self._blind()):
            self._watched_at = coil.clock.now()
        in_doubt = coil.disputed and coil.record.entry.state != "new" and not coil.unseen_quench
        danger = self._danger() if carries or in_doubt else None
        if danger:
            self._ramp_down.demand(danger)
        broken = self._broken_thermometer()
        for problem in filter(None, (broken, danger)):
            coil.disturbed = problem.message
            coil.alerts.fault(problem)
        return danger or broken

    def _blind(self) -> str | None:
        thermometer, stage = self._coil.thermometer, self._stage
        if thermometer and thermometer.kelvin is None:
            return "the coil's temperature"
        if self._settings.field_limits and stage and stage.blind:
            return "the sample's temperature, which magnet.field_limits needs,"
        return None

    def _broken_thermometer(self) -> Reason | None:
        coil = self._coil
        if coil.thermometer is None or coil.thermometer.fault is None:
            return None
        if coil.most_t <= self._settings.band and coil.phase is Phase.READY:
            return None
        return Reason(
            "coil-sensor", f"the coil's thermometer: {coil.thermometer.fault}; check its wiring"
        )

    def _danger(self) -> Reason | None:
        coil, settings, thermometer = self._coil, self._settings, self._coil.thermometer
        if thermometer and thermometer.hot and not thermometer.suspects_quench:
            return Reason(
                "coil-hot",
                f"{thermometer.describe()}, above {thermometer.interlock.ramp_down_above:g} K, so "
                "the magnet is ramped down; check its cooling",
            )
        sample_k = self._stage.temperature_k if self._stage else None
        if sample_k and coil.most_t > settings.limit_t(sample_k - LIMIT_MARGIN_K) + settings.band:
            return Reason(
                "field-limit",
                f"{coil.most_t:.3f} T is more than the station allows at {sample_k:.1f} K, so the "
                "magnet is ramped down; find out what warmed the stage",
            )
        if coil.clock.now() - self._watched_at > settings.unwatched:
            return Reason(
                "coil-unwatched",
                f"{self._blind()} has not been read for {settings.unwatched:g} s, so the magnet "
                "is ramped down; check the thermostat and its sensors",
            )
        return None
