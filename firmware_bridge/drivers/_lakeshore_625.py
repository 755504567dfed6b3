"""Lake Shore 625 magnet supply."""

from firmware_bridge.drivers._lakeshore import LakeShore, lakeshore_dialect, named_bits
from firmware_bridge.drivers._magnet import MagnetDriver
from firmware_bridge.roles import Activity, MagnetLimits, MagnetReading

_MOST_A, _MOST_V, _MOST_QUENCH_A_PER_S = 60.1, 5.0, 10.0
_UNKNOWN_A = 99.9999
_RAMP_DONE = 2
_INHIBITED, _QUENCHED, _DISCHARGING = 16, 32, 64
_ON, _WARMING, _COOLING = 1, 2, 3
_HARDWARE_FAULTS = {
    1: "over 80 degC",
    2: "low line voltage",
    4: "output over-current",
    8: "output over-voltage",
    16: "output control failure",
    32: "DAC failure",
}
_OPERATING_FAULTS = {
    1: "calibration error",
    2: "external programming error",
    4: "high line voltage",
}
_WARNINGS = {8: "over 75 degC"}
_SWITCH_FAULTS = {1: "switch heater open", 2: "switch heater shorted"}
_READ = ("ERST?", "OPST?", "RDGI?", "RDGV?", "SETI?", "PSHS?", "PSH?", "PSHIS?")


class LakeShore625(LakeShore, MagnetDriver):
    model = "lakeshore-625"
    dialect = lakeshore_dialect(625, 9600)
    stop_s = 2.0

    async def _read(self) -> MagnetReading:
        answers = await self.exchange(*_READ)
        with self.link.parsing(str(answers), "the supply's state"):
            (hardware, operating, switch), (status,), (lead_a,), (voltage_v,) = answers[:4]
            (target_a,), (fitted, _, _), (heater,), (stored_a,) = answers[4:]
        # "Ramp done" is stale just after a new target.
        arrived = int(status) & _RAMP_DONE and abs(lead_a - target_a) < 0.005 + abs(lead_a) / 1000
        if int(operating) & _INHIBITED:
            activity = Activity.CLAMPED
        elif int(operating) & _DISCHARGING:
            activity = Activity.RUNNING_DOWN
        else:
            activity = Activity.HOLDING if arrived else Activity.RAMPING
        faults = named_bits(hardware, _HARDWARE_FAULTS) + named_bits(operating, _OPERATING_FAULTS)
        heater_on = heater in (_ON, _WARMING) if fitted else None
        return MagnetReading(
            lead_a=lead_a,
            voltage_v=voltage_v,
            activity=activity,
            heater_on=heater_on,
            switching=heater in (_WARMING, _COOLING),
            stored_a=stored_a if heater_on is False and stored_a != _UNKNOWN_A else None,
            quenched=bool(int(operating) & _QUENCHED),
            fault=", ".join(faults + named_bits(switch, _SWITCH_FAULTS)) or None,
            target_a={Activity.RAMPING: target_a, Activity.RUNNING_DOWN: 0.0}.get(activity),
            warning=", ".join(named_bits(operating, _WARNINGS)) or None,
        )

    async def _apply(self, limits: MagnetLimits) -> None:
        self.check_rating("current", _MOST_A, limits.current_a, "A")
        self.check_rating("voltage", _MOST_V, limits.voltage_v, "V")
        amps, volts = min(limits.current_a, _MOST_A), min(limits.voltage_v, _MOST_V)
        # Quench detection must sit above any change that the supply itself can make.
        fastest = max(volts / limits.inductance_h, limits.rate_a_per_s, limits.lead_rate_a_per_s)
        await self.set(
            ("LIMIT", [round(amps, 4), round(volts, 4), round(limits.rate_a_per_s, 4)]),
            ("SETV", [round(volts, 4)]),
            ("QNCH", [1, round(min(fastest + 0.2, _MOST_QUENCH_A_PER_S), 4)]),
        )

    async def _start(self, target_a: float, rate_a_per_s: float, *, leads_only: bool) -> None:
        rate = self.round_rate(rate_a_per_s, 4)
        # Ramp segments would override the rate. Switching them off keeps their table.
        await self.set(("RSEG", [0]), ("RATEP", [1, rate]) if leads_only else ("RATE", [rate]))
        # The target is itself the start, so a wrong one can only be stopped afterwards.
        (got_a,) = await self.values(f"SETI {target_a:.4f}", "SETI?")
        if abs(got_a - target_a) > 1e-3:
            await self._stop()
        self.read_back("target in A", got_a, target_a, 1e-3)

    async def _stop(self) -> None:
        await self.exchange("STOP")

    async def _switch(self, on: bool) -> None:
        await self.exchange(f"PSH {on:d}")

    async def _release(self) -> None:
        await self.exchange("ERCL")
