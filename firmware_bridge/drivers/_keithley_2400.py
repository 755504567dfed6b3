"""A Keithley 2400, 2401 or 2410 SourceMeter, on GPIB or a serial line."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

from firmware_bridge.drivers._driver import Option
from firmware_bridge.drivers._scpi import ScpiDriver
from firmware_bridge.drivers._source_meter import (
    Point,
    SourceMeterDriver,
    Transition,
    longest_s,
    memory_of,
    point,
    trace,
)
from firmware_bridge.drivers._stored_limits import Conflicts
from firmware_bridge.links._link import Dialect, Link
from firmware_bridge.roles import Source, SourceAbilities, Status, Sweep, Trace

_FUNCTIONS = {"voltage": ("VOLT", "CURR"), "current": ("CURR", "VOLT")}  # forced, measured
_TERMINALS = {"front": "FRON", "rear": "REAR"}
_OPEN_RELAY = ":OUTP:SMOD HIMP"  # in any other off state it would go on forcing 0 V
_OVER_RANGE = 1 << 0
_LIMITED = 1 << 3 | 1 << 4 | 1 << 16  # by compliance, voltage protection or a fixed range
_BITS_PER_POINT = 3 * 14 * 10
_RESOLUTION = {"voltage": 1e-5, "current": 1e-10}


class Keithley2400(ScpiDriver, SourceMeterDriver):
    model = "keithley-2400"
    abilities = SourceAbilities((1,), 210.0, 1.05, 2500)
    defaults: ClassVar[Mapping[str, Option]] = {"terminals": "front"}
    dialect = Dialect(
        identity=r"KEITHLEY INSTRUMENTS INC\.,MODEL 24(00|01|10),",
        preamble=(b":ABOR\n",),
        device_clear=True,
    )

    def __init__(self, link: Link, options: Mapping[str, Option]) -> None:
        super().__init__(link, options)
        self._protection_v = math.inf
        if self.options["terminals"] not in _TERMINALS:
            raise ValueError(f'terminals is "front" or "rear", not {self.options["terminals"]!r}')

    @classmethod
    def dialect_for(cls, address: str, options: Mapping[str, Option]) -> Dialect:
        if re.match(r"GPIB|TCPIP.*INSTR$", address, re.I):
            return cls.dialect
        # It has no LAN port, so a socket leads to its serial one. There 0x03 is the device clear.
        return replace(
            cls.dialect,
            request_end="\r",
            any_reply_end=True,
            preamble=(b"\x03", b":ABOR\r"),
            device_clear=False,
        )

    async def connect(self) -> str:
        identity = await super().connect()
        if "MODEL 2401" in identity:
            self.abilities = replace(self.abilities, max_voltage_v=21.0)
        has_two_protocols = not re.search(r" 199[0-8] ", identity)
        on_gpib = self.link.dialect.device_clear
        if on_gpib and has_two_protocols and await self.numbers(":SYST:MEP:STAT?", 1) != [1]:
            raise self._refusal("its 488.1 protocol stalls the bus; choose SCPI on the front panel")
        return identity

    async def off(self) -> None:
        async with self.link.turn():
            memory_of(self.link).sources.clear()
            await self.link.write(":SOUR:VOLT:MODE FIX;LEV 0;:SOUR:CURR:MODE FIX;LEV 0")
            if await self.numbers(f":OUTP OFF;{_OPEN_RELAY};:OUTP?", 1) != [0]:
                raise self._still_on("the output")

    async def _prepare(self) -> None:
        await self.off()
        # A reset would switch off an over-voltage protection that was set at the panel.
        reply = await self.link.query(":SOUR:VOLT:PROT?")
        with self.link.parsing(reply, "the over-voltage protection"):
            volts = math.inf if reply == "NONE" else abs(float(reply))
        is_set = 0 < volts < self.abilities.max_voltage_v
        self._protection_v = volts if is_set else math.inf
        await self.command(
            f"*RST;*CLS;:SOUR:VOLT:PROT {volts:g}" if is_set else "*RST;*CLS",
            f"{_OPEN_RELAY};:ROUT:TERM {_TERMINALS[str(self.options['terminals'])]}",
            ":FORM:ELEM VOLT,CURR,STAT;:SENS:FUNC:CONC OFF",
        )

    async def _run(self, sweep: Sweep, steps: Transition) -> Mapping[int, Trace]:
        source = sweep.sources[1]
        forced, measured = _FUNCTIONS[source.mode]
        if source.mode == "voltage":
            conflicts, volts = Conflicts(self.link.name), max(abs(source.level), abs(sweep.stop))
            conflicts.tighter("over-voltage protection", self._protection_v, volts, "V", within=0)
            conflicts.refuse()
        commands = [f":SOUR:{_FUNCTIONS[s.mode][0]} {s.level:.7G}" for s in steps.lowered.values()]
        commands += [":OUTP OFF"] * len(steps.dropped)
        settings = {
            ":SOUR:FUNC ": forced,
            ":SENS:FUNC ": f"'{measured}'",
            f":SENS:{measured}:NPLC ": f"{min(max(sweep.nplc, 0.01), 10):.4G}",
            ":SOUR:DEL": f" {sweep.delay_s:.4f}" if sweep.delay_s else ":AUTO ON",
        }
        commands += memory_of(self.link).unsent(settings)
        if steps.limited:
            await self.command(*commands, f":SENS:{measured}:PROT {source.compliance:.7G}")
            await self._confirm_protection(source)
            commands = [":OUTP ON"] * len(steps.started)
        if commands:
            await self.command(*commands)
        if sweep.points == 1:
            return {1: await self._read(sweep, f":SOUR:{forced} {source.level:.7G};:READ?")}
        await self.command(
            f":SOUR:{forced}:LEV {source.level:.7G};STAR {source.level:.7G};STOP {sweep.stop:.7G}",
            f":SOUR:SWE:POIN {sweep.points};:TRIG:COUN {sweep.points};:SOUR:{forced}:MODE SWE",
        )
        readings = await self._read(sweep, ":READ?")
        await self.command(f":SOUR:{forced}:LEV {sweep.stop:.7G};MODE FIX;:TRIG:COUN 1")
        return {1: readings}

    async def _confirm_protection(self, source: Source) -> None:
        reply = await self.link.query(f":SENS:{_FUNCTIONS[source.mode][1]}:PROT?;:OUTP:SMOD?")
        with self.link.parsing(reply, "the compliance and the off state"):
            compliance, off_state = reply.split(";")
            self._confirm_compliance(1, source, float(compliance))
        if off_state != "HIMP":
            raise self._refusal("it has lost its settings; was it switched off?")

    async def _read(self, sweep: Sweep, query: str) -> Trace:
        sending_s = sweep.points * _BITS_PER_POINT / self.link.dialect.serial[0]
        timeout_s = longest_s(sweep) + sending_s + self.link.dialect.timeout_s
        numbers = await self.numbers(query, 3 * sweep.points, timeout_s)
        mode, levels = sweep.sources[1].mode, sweep.levels()
        volts, amperes, words = numbers[::3], numbers[1::3], numbers[2::3]
        echoes, values = (volts, amperes) if mode == "voltage" else (amperes, volts)
        # A refused or clipped level gives no other sign.
        tolerance = 1e-3 * max(map(abs, levels)) + _RESOLUTION[mode]
        for level, echo in zip(levels, echoes, strict=True):
            if not abs(echo - level) <= tolerance:
                raise self._refusal(f"it forced a {mode} of {echo:g}, not {level:g}")
        with self.link.parsing(str(words), "status words"):
            return trace([_point(v, int(word)) for v, word in zip(values, words, strict=True)])


def _point(value: float, word: int) -> Point:
    if word & _OVER_RANGE:
        return point(value, Status.SUSPECT)
    return point(value, Status.COMPLIANCE if word & _LIMITED else Status.GOOD)
