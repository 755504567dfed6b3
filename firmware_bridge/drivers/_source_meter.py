"""What SMU drivers share: the order in which outputs change, and what has been sent already."""

import asyncio
import math
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field, replace
from weakref import WeakKeyDictionary

from firmware_bridge._errors import InstrumentError
from firmware_bridge.drivers._driver import Driver
from firmware_bridge.links._link import Link
from firmware_bridge.roles import Source, SourceAbilities, Status, Sweep, Trace

_SENTINEL = 9e37
_RANGING_S = 0.5
_FASTEST_POLL_S, _SLOWEST_POLL_S = 0.002, 0.1

Point = tuple[float, Status]


@dataclass
class Memory:
    """What an instrument was sent in one `epoch` of its link. Its modules' drivers share this."""

    epoch: int = -1
    sources: dict[int, Source] = field(default_factory=dict)
    settings: dict[str, str] = field(default_factory=dict)

    def unsent(self, settings: Mapping[str, object]) -> list[str]:
        """The commands, each a key and its value, that differ from those sent last."""
        new = {key: str(v) for key, v in settings.items() if self.settings.get(key) != str(v)}
        self.settings |= new
        return [key + value for key, value in new.items()]

    def forget(self) -> None:
        self.sources.clear()
        self.settings.clear()


_memories: WeakKeyDictionary[Link, Memory] = WeakKeyDictionary()


def memory_of(link: Link) -> Memory:
    return _memories.setdefault(link, Memory())


@dataclass(frozen=True)
class Transition:
    """From one set of sources to the next, in the order of the fields.

    Every level falls before any rises, so the device is always between zero and the old bias or
    between zero and the new one. A forced current falls first and rises last: without its return
    path it would drive the pad to compliance.
    """

    lowered: dict[int, Source]
    dropped: list[int]
    started: list[int]
    limited: dict[int, Source]  # new compliances, to be confirmed before any level rises
    raised: dict[int, Source]


def transition(old: Mapping[int, Source], new: Mapping[int, Source]) -> Transition:
    kept = {c for c in old if c in new and old[c].mode == new[c].mode}
    low = dict.fromkeys((*old, *new), 0.0)
    for channel in kept:
        levels = old[channel].level, new[channel].level
        low[channel] = min(levels, key=abs) if levels[0] * levels[1] > 0 else 0.0
    limited = {
        c: replace(source, level=low[c])
        for c, source in new.items()
        if c not in kept or source.compliance != old[c].compliance
    }
    changed = {c: source for c, source in new.items() if source != old.get(c)}
    dropped = [c for c in old if c not in kept]
    if len(changed) <= 1 and not limited and not dropped:
        return Transition({}, [], [], {}, changed)
    falling = sorted(old, key=lambda c: (old[c].mode != "current", -abs(old[c].level)))
    rising = sorted(new, key=lambda c: (new[c].mode == "current", abs(new[c].level)))
    return Transition(
        lowered={c: replace(old[c], level=low[c]) for c in falling if old[c].level != low[c]},
        dropped=dropped,
        started=[c for c in rising if c not in kept],
        limited={c: limited[c] for c in rising if c in limited},
        raised={c: new[c] for c in rising if new[c].level != low[c]},
    )


def point(value: float, status: Status) -> Point:
    """A reading, or NaN in place of an overflow code whatever its status claims."""
    return (value, status) if abs(value) < _SENTINEL else (math.nan, Status.SUSPECT)


def trace(points: list[Point]) -> Trace:
    return Trace([value for value, _ in points], [status for _, status in points])


def longest_s(sweep: Sweep) -> float:
    """A bound on the sweep's duration, with autozero and the slowest ranging."""
    reading_s = 3 * max(sweep.nplc, 1) / 50 + _RANGING_S
    return sweep.points * (sweep.delay_s + len(sweep.measured) * reading_s)


def shortest_s(sweep: Sweep) -> float:
    return sweep.points * (sweep.delay_s + sweep.nplc / 60)


class SourceMeterDriver(Driver, ABC):
    role = "smu"
    abilities: SourceAbilities

    @abstractmethod
    async def _prepare(self) -> None:
        """Take the instrument from any state to a known one, with its outputs off."""

    @abstractmethod
    async def _run(self, sweep: Sweep, steps: Transition) -> Mapping[int, Trace]:
        """Apply the steps and measure, leaving the swept channel at its last level."""

    async def sweep(self, sweep: Sweep) -> Mapping[int, Trace]:
        memory = memory_of(self.link)
        # Any failure within the turn begins a new epoch, so the memory may run ahead of the wire.
        async with self.link.turn():
            if memory.epoch != self.link.epoch:
                await self._prepare()
                memory.forget()
                memory.epoch = self.link.epoch
            self._check(sweep)
            steps = transition(memory.sources, sweep.sources)
            memory.sources = dict(sweep.sources)
            traces = await self._run(sweep, steps)
            if sweep.points > 1:
                memory.sources[sweep.swept] = replace(sweep.sources[sweep.swept], level=sweep.stop)
            return traces

    async def _poll(self, sweep: Sweep, finished: Callable[[], Awaitable[bool]]) -> None:
        """Wait for a sweep that runs in the background, adding about 2 % to its time."""
        now = asyncio.get_running_loop().time
        start, timeout_s = now(), longest_s(sweep) + self.link.dialect.timeout_s
        await self.link.clock.sleep(shortest_s(sweep))
        while not await finished():
            if (waited := now() - start) > timeout_s:
                raise self.link.fault(f"the sweep has not ended after {timeout_s:.3g} s")
            await asyncio.sleep(min(max(waited / 25, _FASTEST_POLL_S), _SLOWEST_POLL_S))

    def _check(self, sweep: Sweep) -> None:
        able = self.abilities
        if not {sweep.swept, *sweep.measured} <= sweep.sources.keys() or not sweep.measured:
            raise ValueError(
                f"{self.link.name}: a sweep steps and measures channels that it forces"
            )
        if not 1 <= sweep.points <= able.max_points:
            raise self._refusal(f"a sweep has 1 to {able.max_points} points, not {sweep.points}")
        for channel, source in sweep.sources.items():
            if channel not in able.channels:
                raise self._refusal(f"it has SMU channels {list(able.channels)}, not {channel}")
            limits = [(able.max_voltage_v, "V"), (able.max_current_a, "A")]
            forced, other = limits if source.mode == "voltage" else reversed(limits)
            asked = [(source.level, *forced), (source.compliance, *other)]
            if channel == sweep.swept and sweep.points > 1:
                asked.append((sweep.stop, *forced))
            for value, limit, unit in asked:
                if not abs(value) <= limit:
                    raise self._refusal(
                        f"channel {channel} reaches {limit:g} {unit}, not {value:g}"
                    )

    def _confirm_compliance(self, channel: int, source: Source, read_back: float) -> None:
        if not math.isclose(abs(read_back), source.compliance, rel_tol=5e-3):
            raise self._refusal(
                f"channel {channel} reads back a compliance of {read_back:g}, not "
                f"{source.compliance:g}; choose one that it can set"
            )

    def _still_on(self, what: str) -> InstrumentError:
        return self._refusal(f"{what} is still on; switch it off at the instrument")

    def _refusal(self, problem: str) -> InstrumentError:
        return InstrumentError(f"{self.link.name}: {problem}")
