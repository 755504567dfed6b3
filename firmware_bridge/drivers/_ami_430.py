"""American Magnetics Model 430 power supply programmer."""

import re
from collections.abc import Mapping

from firmware_bridge.drivers._driver import Option
from firmware_bridge.drivers._magnet import MagnetDriver
from firmware_bridge.drivers._scpi import ScpiDriver
from firmware_bridge.links._link import Dialect
from firmware_bridge.roles import Activity, MagnetLimits, MagnetReading

_MOVING, _QUENCHED, _SWITCHING, _EXTERNAL_RAMP_DOWN = (1, 4, 5, 6), 7, (9, 10), 11
_TO_TARGET, _PAUSED, _MANUAL_UP, _MANUAL_DOWN, _ZEROING = 1, 3, 4, 5, 6
_STARTING_S = 1.0
_QUEUE_LENGTH = 10


class Ami430(ScpiDriver, MagnetDriver):
    model = "ami-430"
    # The identity is in capitals, unlike the greeting that the link must skip to reach it.
    dialect = Dialect(
        identity=r"AMERICAN MAGNETICS.*,\s*MODEL 430,",
        request_end="\r\n",
        reply_end="\r\n",
        serial=(115200, 8, "N", 1),
    )
    _has_switch = False
    _switch_epoch = -1

    @classmethod
    def dialect_for(cls, address: str, options: Mapping[str, Option]) -> Dialect:
        if re.search(r"::23::SOCKET$|^socket://[^/]*:23\b", address, re.I):
            raise ValueError(f"{address}: an AMI 430 pushes its display on port 23; use port 7180")
        return cls.dialect

    async def errors(self) -> list[str]:
        found: list[str] = []
        while len(found) <= _QUEUE_LENGTH:
            if "No errors" in (reply := await self.link.query("SYST:ERR?")):
                break
            with self.link.parsing(reply, "an error code and its text"):
                int(reply.split(",")[0])
            found.append(reply)
        return found

    async def _read(self) -> MagnetReading:
        async with self.link.turn():
            if self._switch_epoch != self.link.epoch:
                self._has_switch = await self._value("PS:INST?") == 1
                self._switch_epoch = self.link.epoch
            state = await self._value("STATE?")
            lead_a, voltage_v = await self._value("CURR:SUPP?"), await self._value("VOLT:SUPP?")
            heater_on = await self._value("PS?") == 1 if self._has_switch else None
            stored_a = await self._value("CURR:MAG?") if heater_on is False else None
            target_a = await self._value("CURR:TARG?") if state == _TO_TARGET else None
        # A manual ramp has no target, and goes on through zero.
        if state in (_ZEROING, _EXTERNAL_RAMP_DOWN, _MANUAL_DOWN if lead_a > 0 else _MANUAL_UP):
            target_a = 0.0
        moving = Activity.RAMPING if state in _MOVING else Activity.HOLDING
        return MagnetReading(
            lead_a=lead_a,
            voltage_v=voltage_v,
            activity=Activity.RUNNING_DOWN if state == _EXTERNAL_RAMP_DOWN else moving,
            heater_on=heater_on,
            switching=state in _SWITCHING,
            stored_a=stored_a,
            quenched=state == _QUENCHED,
            fault=None if state in range(1, 12) else f"unknown state {state:g}",
            target_a=target_a,
        )

    async def _apply(self, limits: MagnetLimits) -> None:
        if constant := await self._value("COIL?"):
            in_tesla = await self._value("FIELD:UNITS?") == 1
            self.check_constant(constant if in_tesla else constant / 10, limits)
        await self._configure("CURR:LIM", limits.current_a)
        await self._configure("VOLT:LIM", limits.voltage_v)

    async def _start(self, target_a: float, rate_a_per_s: float, *, leads_only: bool) -> None:
        rate = self.round_rate(rate_a_per_s, 6)
        if leads_only:
            await self._configure("PS:PSRR", rate)
        else:
            await self._set_segments(await self._value("CURR:SUPP?"), target_a, rate)
        await self._configure("CURR:TARG", target_a)
        await self.command("RAMP")
        # Some networks lose a request, and a lost one queues no error.
        deadline = self.link.clock.now() + _STARTING_S
        while await self._value("STATE?") == _PAUSED:
            if self.link.clock.now() > deadline:
                raise self.link.fault("is still paused after RAMP")
            await self.link.clock.sleep(_STARTING_S / 5)

    async def _set_segments(self, from_a: float, to_a: float, rate_a_per_s: float) -> None:
        """Change the segments that this ramp crosses, and keep the rest of the magnet's table."""
        rate = rate_a_per_s * (60 if await self._value("RAMP:RATE:UNITS?") == 1 else 1)
        low_a = min(abs(from_a), abs(to_a)) if from_a * to_a > 0 else 0.0
        high_a, begins_a = max(abs(from_a), abs(to_a)), 0.0
        count = int(await self._value("RAMP:RATE:SEG?"))
        for segment in range(1, count + 1):
            query = f"RAMP:RATE:CURR:{segment}?"
            _, ends_a = await self.numbers(query, 2)
            if begins_a < high_a and (low_a < ends_a or segment == count):
                await self.command(f"CONF:RAMP:RATE:CURR {segment},{rate:.6f},{ends_a:.6f}")
                await self.confirm(query, rate, ends_a)
            begins_a = ends_a

    async def _stop(self) -> None:
        await self.link.write("PAUSE")

    async def _switch(self, on: bool) -> None:
        await self.command("*CLS", f"PS {on:d}")

    async def _release(self) -> None:
        await self.command("*CLS", "QU 0")

    async def _configure(self, setting: str, value: float) -> None:
        await self.command("*CLS", f"CONF:{setting} {value:.6f}")
        self.read_back(setting, await self._value(f"{setting}?"), value, 1e-3)

    async def _value(self, query: str) -> float:
        return (await self.numbers(query, 1))[0]
