"""A Keithley 2600B SourceMeter, in TSP. Channels 1 and 2 are its A and B."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from firmware_bridge.drivers._source_meter import (
    Point,
    SourceMeterDriver,
    Transition,
    longest_s,
    memory_of,
    point,
    trace,
)
from firmware_bridge.drivers._tsp import TSP_PREAMBLE, TspDriver
from firmware_bridge.links._link import Dialect
from firmware_bridge.roles import Source, SourceAbilities, Status, Sweep, Trace

_SMU = {1: "smua", 2: "smub"}
_LETTERS = {"voltage": ("v", "i"), "current": ("i", "v")}  # forced, measured
_LONGEST_LINE = 900
_OVERHEATED, _IN_COMPLIANCE = 0x02, 0x40
_AT_A_LIMIT = 0b11
_OVERHEATED_CHANNELS = "status.questionable.over_temperature.condition"  # bit 1 is A, bit 2 is B
# A model with one channel has no smub, and ipairs stops there.
_ON_EACH = "for _, smu in ipairs({{smua, smub}}) do smu.{} end"
# In any other off state a channel would go on forcing 0 V, even one that no sweep uses.
_OPEN_RELAYS = _ON_EACH.format("source.offmode = 2")  # OUTPUT_HIGH_Z
_OFF = " ".join(
    _ON_EACH.format(step)
    for step in ("abort()", "source.leveli = 0", "source.levelv = 0", "source.output = 0")
)


class Keithley2600b(TspDriver, SourceMeterDriver):
    model = "keithley-2600b"
    abilities = SourceAbilities((1, 2), 200.0, 3.0, 10_000)
    dialect = Dialect(
        identity=r"Keithley Instruments( Inc\.)?, Model 26[013]\dB,",
        preamble=TSP_PREAMBLE,
        device_clear=True,
    )

    async def connect(self) -> str:
        identity = await super().connect()
        digits = identity.partition("Model 26")[2]
        volts, amperes = (40.0, 3.0) if digits[0] == "0" else (200.0, 1.5)
        channels = (1,) if digits[1] in "15" else (1, 2)
        self.abilities = SourceAbilities(channels, volts, amperes, self.abilities.max_points)
        return identity

    async def off(self) -> None:
        async with self.link.turn():
            memory_of(self.link).forget()
            report = "print(smua.source.output, smub and smub.source.output or 0)"
            if any(await self._numbers(f"{_OFF} {_OPEN_RELAYS} {report}", 2)):
                raise self._still_on("an output")

    async def _prepare(self) -> None:
        await self.off()
        # A reset would switch off a power limit that was set at the panel.
        watts = await self._numbers(
            "print(smua.source.limitp, smub and smub.source.limitp or 0)", 2
        )
        kept = [f"{_SMU[c]}.source.limitp = {w:.7g}" for c, w in enumerate(watts, 1) if w]
        await self._do(["reset()", "errorqueue.clear()", *kept, _OPEN_RELAYS])

    async def _run(self, sweep: Sweep, steps: Transition) -> Mapping[int, Trace]:
        statements = _levels(steps.lowered)
        statements += [f"{_SMU[channel]}.source.output = 0" for channel in steps.dropped]
        statements += memory_of(self.link).unsent(_settings(sweep))
        for channel, source in steps.limited.items():
            smu, (_, limited) = _SMU[channel], _LETTERS[source.mode]
            if channel in steps.started:
                statements.append(f"{smu}.source.func = {int(source.mode == 'voltage')}")
            statements.append(f"{smu}.source.limit{limited} = {source.compliance:.7g}")
        if steps.limited:
            # A script goes on past a rejected limit, so no output comes on in the same line.
            await self._confirm_limits(statements, "source", steps.limited)
            statements = [f"{_SMU[channel]}.source.output = 1" for channel in steps.started]
        statements += _levels(steps.raised)
        if sweep.points == 1:
            points = await self._spot(sweep, statements)
        else:
            points = await self._staircase(sweep, statements)
        worst = [max(status for _, status in step) for step in zip(*points.values(), strict=True)]
        # One channel at its limit changes the bias that the other one measures at.
        shared = [min(status, Status.COMPLIANCE) for status in worst]
        return {
            channel: trace(
                [(v, max(own, s)) for (v, own), s in zip(points[channel], shared, strict=True)]
            )
            for channel in sweep.measured
        }

    async def _spot(self, sweep: Sweep, statements: list[str]) -> dict[int, list[Point]]:
        asked = []
        for channel, source in sweep.sources.items():
            smu, (_, measured) = _SMU[channel], _LETTERS[source.mode]
            asked += [
                f"{smu}.measure.{measured}()" if channel in sweep.measured else "0",
                f"status.measurement.instrument.{smu}.condition",
                f"{smu}.source.output",
            ]
        if sweep.delay_s:
            statements.append(f"delay({sweep.delay_s:.7g})")
        *numbers, hot = await self._do(statements, [*asked, _OVERHEATED_CHANNELS], longest_s(sweep))
        if not all(numbers[2::3]):
            raise self._refusal("an output is off; was the instrument switched off?")
        points = {}
        for channel, value, bits in zip(sweep.sources, numbers[::3], numbers[1::3], strict=True):
            status = Status(bool(int(bits) & _AT_A_LIMIT))
            points[channel] = [point(value, Status.SUSPECT if int(hot) >> channel & 1 else status)]
        return points

    async def _staircase(self, sweep: Sweep, statements: list[str]) -> dict[int, list[Point]]:
        leader, source = _SMU[sweep.swept], sweep.sources[sweep.swept]
        # `initiate` clears a channel's event detectors, so the follower starts first.
        smus = sorted((_SMU[channel] for channel in sweep.sources), key=leader.__eq__)
        await self._confirm_limits(
            statements + _trigger_model(sweep), "trigger.source", sweep.sources
        )
        await self._do([f"{smu}.trigger.initiate()" for smu in smus])

        async def finished() -> bool:
            asked = ["status.operation.sweeping.condition", f"{leader}.nvbuffer1.n"]
            sweeping, taken, on = await self._do([], [*asked, f"{leader}.source.output"])
            if not on:
                raise self._refusal("an output is off; was the instrument switched off?")
            return not sweeping and taken == sweep.points

        # Polling, unlike `waitcomplete`, leaves the instrument free to take an abort.
        await self._poll(sweep, finished)
        buffers = ", ".join(
            f"{_SMU[channel]}.nvbuffer1.{column}"
            for channel in sweep.sources
            for column in ("readings", "statuses")
        )
        (hold,) = _levels({sweep.swept: replace(source, level=sweep.stop)})
        count = 2 * len(smus) * sweep.points
        sending_s = 10 * 16 * count / self.link.dialect.serial[0]
        query = f"{hold} printbuffer(1, {sweep.points}, {buffers})"
        numbers = await self._numbers(query, count, sending_s)
        points = [
            point(value, _status(int(bits)))
            for value, bits in zip(numbers[::2], numbers[1::2], strict=True)
        ]
        return {channel: points[i :: len(smus)] for i, channel in enumerate(sweep.sources)}

    async def _confirm_limits(
        self, statements: list[str], table: str, sources: Mapping[int, Source]
    ) -> None:
        asked = [f"{_SMU[c]}.{table}.limit{_LETTERS[s.mode][1]}" for c, s in sources.items()]
        limits = await self._do(statements, asked)
        for (channel, source), limit in zip(sources.items(), limits, strict=True):
            self._confirm_compliance(channel, source, limit)

    async def _do(
        self, statements: Sequence[str], asked: Sequence[str] = (), busy_s: float = 0.0
    ) -> list[float]:
        """Run statements, and return the values of expressions unless any error was queued."""
        report = f"print({', '.join([*asked, 'errorqueue.count'])})"
        line = ""
        for statement in (*statements, report):
            if len(line) + len(statement) > _LONGEST_LINE:
                await self.link.write(line)
                line = ""
            line = f"{line} {statement}".lstrip()
        *numbers, errors = await self._numbers(line, len(asked) + 1, busy_s)
        if errors:
            raise self._refusal("; ".join((await self.errors())[:3]))
        return numbers

    async def _numbers(self, query: str, count: int, busy_s: float = 0.0) -> list[float]:
        reply = await self.link.query(query, busy_s + self.link.dialect.timeout_s)
        fields = re.split(r"\t|, ?", reply)
        with self.link.parsing(reply, f"{count} numbers"):
            if len(fields) != count or not all(re.search(r"\de[+-]\d\d", f) for f in fields):
                raise ValueError(len(fields))
            return [float(field) for field in fields]


def _status(bits: int) -> Status:
    if bits & _OVERHEATED:
        return Status.SUSPECT
    return Status.COMPLIANCE if bits & _IN_COMPLIANCE else Status.GOOD


def _levels(sources: Mapping[int, Source]) -> list[str]:
    return [
        f"{_SMU[channel]}.source.level{_LETTERS[source.mode][0]} = {source.level:.9g}"
        for channel, source in sources.items()
    ]


def _settings(sweep: Sweep) -> dict[str, object]:
    settings: dict[str, object] = {"format.data = ": "format.ASCII", _OPEN_RELAYS: ""}
    for smu in (_SMU[channel] for channel in sweep.sources):
        settings |= {
            f"{smu}.measure.nplc = ": min(max(sweep.nplc, 0.001), 25),
            f"{smu}.measure.delay = ": sweep.delay_s if sweep.points > 1 else 0.0,
        }
    return settings


def _trigger_model(sweep: Sweep) -> list[str]:
    """The swept channel leads. Both measure once it has stepped, and it waits for both."""
    leader, statements = _SMU[sweep.swept], ["trigger.blender[1].reset()"]
    for index, (channel, source) in enumerate(sweep.sources.items(), 1):
        smu, (forced, measured) = _SMU[channel], _LETTERS[source.mode]
        leads = channel == sweep.swept
        model = [
            f"count = {sweep.points}",
            f"source.limit{measured} = {source.compliance:.7g}",
            f"source.action = {int(leads)}",
            f"measure.{measured}({smu}.nvbuffer1)",
            "measure.action = 1",
            f"measure.stimulus = {leader}.trigger.SOURCE_COMPLETE_EVENT_ID",
            f"endpulse.stimulus = {'trigger.blender[1].EVENT_ID' if leads else 0}",
            f"endpulse.action = {smu}.SOURCE_HOLD",
            f"endsweep.action = {smu}.SOURCE_HOLD",
        ]
        if leads:
            model.append(
                f"source.linear{forced}({source.level:.9g}, {sweep.stop:.9g}, {sweep.points})"
            )
        statements += [
            f"{smu}.nvbuffer1.clear()",
            *(f"{smu}.trigger.{statement}" for statement in model),
            f"trigger.blender[1].stimulus[{index}] = {smu}.trigger.MEASURE_COMPLETE_EVENT_ID",
        ]
    return statements
