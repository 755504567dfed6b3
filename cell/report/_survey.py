"""What the chosen runs found, wafer by wafer, with each measurement counted once."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from cell.judge import DieVerdict, RunReader, Slot, condition_text, judge_die
from cell.model import Result
from cell.settings import INTERVAL, Die


@dataclass(frozen=True, eq=False)
class Entry:
    """A result that counts, with its run and the name of its wafer."""

    result: Result
    slot: Slot
    run: RunReader
    wafer: str

    @property
    def condition(self) -> str:
        """With the run's attributes: a wafer measured again after a dose is not a retest."""
        facts = (f"{name} {value:g}" for name, value in self.run.record.attributes.items())
        return ", ".join(filter(None, (condition_text(self.slot), *facts)))

    @property
    def die(self) -> str:
        return "{},{}".format(*self.result.die) if self.result.die else "all"


@dataclass
class Wafer:
    """`places` are the dies that its recipes list, measured or not."""

    name: str
    dies: dict[Die, DieVerdict] = field(default_factory=dict)
    places: set[Die] = field(default_factory=set)

    @property
    def tally(self) -> Counter[str]:
        return Counter(die.verdict for die in self.dies.values())

    def with_verdict(self, verdict: str) -> list[Die]:
        return [die for die, judged in self.dies.items() if judged.verdict == verdict]


@dataclass(frozen=True)
class Cause:
    """One bar of the Pareto chart."""

    name: str
    verdict: str
    bin: int
    entries: Sequence[Entry]

    @property
    def devices(self) -> Counter[str]:
        return Counter(entry.result.device for entry in self.entries)


class Survey:
    """A later run's result replaces an earlier one of the same parameters at the same place."""

    def __init__(self, runs: Sequence[RunReader]) -> None:
        self.runs = runs
        self.lots = list(dict.fromkeys(run.record.lot for run in runs))
        self.entries: list[Entry] = []
        self.replaced = 0
        by_wafer: defaultdict[tuple[str, str], list[RunReader]] = defaultdict(list)
        for run in runs:
            by_wafer[run.record.lot, run.record.wafer].append(run)
        self.wafers = [
            self._wafer(f"{lot} / {wafer}" if len(self.lots) > 1 else wafer, own)
            for (lot, wafer), own in by_wafer.items()
        ]
        self.devices = [entry for entry in self.entries if entry.result.scope == "device"]
        self.groups = [entry for entry in self.entries if entry.result.scope != "device"]
        self.groups.sort(key=lambda entry: (entry.result.die is not None, entry.result.device))
        self.rejected = [entry for entry in self.entries if entry.result.verdict != "pass"]

    def _wafer(self, name: str, runs: Sequence[RunReader]) -> Wafer:
        wafer = Wafer(name)
        found: defaultdict[Die | None, dict[object, Entry]] = defaultdict(dict)
        expected: defaultdict[Die | None, set[Slot]] = defaultdict(set)
        for run in runs:
            wafer.places.update(run.plan.dies if run.plan else ())
            for die, results in run.dies():
                expected[die] |= run.expected
                for slot, result in results:
                    entry = Entry(result, slot, run, name)
                    named = (p for p in result.parameters if not p.endswith(INTERVAL))
                    key = slot, entry.condition, frozenset(named)
                    self.replaced += key in found[die] and result.final
                    if result.final or key not in found[die]:
                        found[die][key] = entry
        for die, entries in found.items():
            self.entries += entries.values()
            if die is not None:
                own = [(entry.slot, entry.result) for entry in entries.values()]
                wafer.dies[die] = judge_die(own, expected[die], runs[-1].invalid_bin)
        wafer.places.update(wafer.dies)
        return wafer

    @property
    def places(self) -> set[Die]:
        return set().union(*(wafer.places for wafer in self.wafers))

    @property
    def die_tally(self) -> Counter[str]:
        return sum((wafer.tally for wafer in self.wafers), Counter())

    @property
    def device_tally(self) -> Counter[str]:
        return Counter(entry.result.verdict for entry in self.devices)

    @property
    def unfinished(self) -> int:
        return sum(not die.finished for wafer in self.wafers for die in wafer.dies.values())

    def causes(self) -> list[Cause]:
        """Each result that did not pass under the reason that binned it, most frequent first."""
        sorted_by: defaultdict[tuple[str, str, int], list[Entry]] = defaultdict(list)
        for entry in self.rejected:
            sorted_by[_cause(entry.result), entry.result.verdict, entry.result.bin].append(entry)
        causes = (Cause(*key, entries) for key, entries in sorted_by.items())
        return sorted(causes, key=lambda cause: -len(cause.entries))


def _cause(result: Result) -> str:
    """The reason without its figures, which differ from one device to the next."""
    reason = result.reason or "no reason given"
    if limit := re.match(r"(\S+) (below|above) ", reason):
        return f"{limit[1]} too {'low' if limit[2] == 'below' else 'high'}"
    first = reason.partition(":")[0]
    return f"{first} has no value" if first in result.parameters else first
