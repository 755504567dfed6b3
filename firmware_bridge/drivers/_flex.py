"""FLEX, the language of the B1500A and the 4155/4156: sources, staircases and their data."""

import re
from abc import abstractmethod
from collections.abc import Mapping, Sequence

from firmware_bridge.drivers._source_meter import (
    Point,
    SourceMeterDriver,
    Transition,
    memory_of,
    point,
    trace,
)
from firmware_bridge.links._link import Link
from firmware_bridge.roles import Source, Status, Sweep, Trace

_ELEMENT = re.compile(r"([A-Z]|[ \d]{2}\d)([A-Z][A-Z])([+-](?=[\d.]{7,8}E)\d+\.\d+E[+-]\d\d)")
_LETTERS = {"N": Status.GOOD, "T": Status.COMPLIANCE, "C": Status.COMPLIANCE}
_IN_COMPLIANCE = 4 | 8 | 16
_END_OF_DATA = 128
_STAIRCASE_SETTINGS = 33
_FROM_1_NA = 11  # the picoampere ranges take up to a second a point


def _status(field: str) -> Status:
    if field.isalpha():
        return _LETTERS.get(field, Status.SUSPECT)
    bits = int(field) & ~_END_OF_DATA
    if bits & ~_IN_COMPLIANCE:
        return Status.SUSPECT
    return Status.COMPLIANCE if bits else Status.GOOD


def columns(
    link: Link, reply: str, labels: Sequence[tuple[int, str]], points: int
) -> list[list[Point]]:
    """Split data whose steps each hold one element per label, a channel and a type letter."""
    expected = [chr(ord("A") + channel - 1) + kind for channel, kind in labels] * points
    found = []
    with link.parsing(reply, f"{len(expected)} readings"):
        for element, label in zip(reply.split(","), expected, strict=True):
            match = _ELEMENT.fullmatch(element)
            if match is None or match[2] != label:
                raise ValueError(element)
            found.append(point(float(match[3]), _status(match[1])))
    return [found[index :: len(labels)] for index in range(len(labels))]


def _listed(header: str, channels: Sequence[int]) -> list[str]:
    """The command for these channels. With none it would act on all, so it is left out."""
    return [f"{header} {','.join(map(str, channels))}"] if channels else []


def _letter(source: Source) -> str:
    return "V" if source.mode == "voltage" else "I"


def _forcing(sources: Mapping[int, Source]) -> list[str]:
    return [f"D{_letter(s)} {c},0,{s.level:.7G},{s.compliance:.7G}" for c, s in sources.items()]


class FlexSourceMeter(SourceMeterDriver):
    @abstractmethod
    async def _command(self, commands: Sequence[str]) -> None:
        """Send commands, and raise if any was refused."""

    @abstractmethod
    def _integration(self, sweep: Sweep) -> Mapping[str, object]:
        """The settings that give the sweep's integration time."""

    @abstractmethod
    async def _measure(self, sweep: Sweep) -> str:
        """Trigger, and return the data."""

    async def _run(self, sweep: Sweep, steps: Transition) -> Mapping[int, Trace]:
        commands = _forcing(steps.lowered) + _listed("CL", steps.dropped)
        if steps.limited:
            # A compliance needs its channel on. `CN` gives 0 V, and the level stays there.
            await self._command(commands + _listed("CN", steps.started) + _forcing(steps.limited))
            for channel, source in steps.limited.items():
                await self._read_back(channel, source, staircase=False)
            commands = []
        swept = sweep.sources[sweep.swept]
        # One level at least is always sent: after a power cycle it is refused.
        commands += _forcing(steps.raised or {sweep.swept: swept})
        commands += memory_of(self.link).unsent(self._settings(sweep))
        if sweep.points == 1:
            await self._command(commands)
            if sweep.delay_s:
                await self.link.clock.sleep(sweep.delay_s)
        else:
            span = f"{swept.level:.7G},{sweep.stop:.7G},{sweep.points},{swept.compliance:.7G}"
            await self._command([*commands, f"W{_letter(swept)} {sweep.swept},1,0,{span}"])
            await self._read_back(sweep.swept, swept, staircase=True)
        labels = [(c, "I" if sweep.sources[c].mode == "voltage" else "V") for c in sweep.measured]
        data = columns(self.link, await self._measure(sweep), labels, sweep.points)
        return dict(zip(sweep.measured, map(trace, data), strict=True))

    async def _read_back(self, channel: int, source: Source, *, staircase: bool) -> None:
        """Confirm the compliance of a channel's constant source, or of its staircase."""
        header, index = ("W", 5) if staircase else ("D", 2)
        reply = await self.link.query(f"*LRN? {_STAIRCASE_SETTINGS if staircase else channel}")
        setting = re.search(rf"{header}{_letter(source)} ?{channel},([^;]*)", reply)
        if setting is None:
            raise self._refusal(f"channel {channel} should force {source.mode}, not {reply[:80]!r}")
        with self.link.parsing(reply, f"the settings of channel {channel}"):
            compliance = float(setting[1].split(",")[index])
        self._confirm_compliance(channel, source, compliance)

    def _settings(self, sweep: Sweep) -> dict[str, object]:
        settings = dict(self._integration(sweep))
        for channel in sweep.measured:
            forces_voltage = sweep.sources[channel].mode == "voltage"
            settings[f"CMM {channel},"] = 1 if forces_voltage else 2
            quantity, lowest = ("I", _FROM_1_NA) if forces_voltage else ("V", 0)
            settings[f"R{quantity} {channel},"] = lowest
        if sweep.points > 1:
            settings |= {"WT 0,": f"{sweep.delay_s:.4f}", "WM ": "1,2"}
        settings["MM "] = ",".join(map(str, (min(sweep.points, 2), *sweep.measured)))
        return settings

    async def _zero(self) -> None:
        """Take all outputs to 0 V, forced currents first. Above 42 V they would not open."""
        memory = memory_of(self.link)
        currents = [c for c, source in memory.sources.items() if source.mode == "current"]
        memory.forget()
        for command in (*_listed("DZ", currents), "DZ"):
            await self.link.write(command)
