"""What judging a run again has changed."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from statistics import median

from cell.judge._rejudge import Pair
from cell.model import Result


@dataclass
class ValueChanges:
    """One parameter of one device or group, over the dies and conditions."""

    unit: str = ""
    changed: int = 0
    reasons: Counter[str] = field(default_factory=Counter)
    _values: tuple[list[float], list[float]] = field(default_factory=lambda: ([], []))

    def add(self, name: str, pair: Pair) -> None:
        before, now = (result.parameters.get(name) if result else None for result in pair)
        old, new = (parameter.value if parameter else None for parameter in (before, now))
        for values, value, result in zip(self._values, (old, new), pair, strict=True):
            if value is not None and result and not result.dead:
                values.append(value)
        self.unit = next(parameter.unit for parameter in (now, before) if parameter)
        if old is not None and new is not None:
            self.changed += not math.isclose(old, new)
        elif old != new or before is None:
            self.changed += 1
            if new is None:
                self.reasons[(now and now.reason) or "no longer extracted"] += 1

    def medians(self) -> list[float | None]:
        """Before and now."""
        return [median(values) if values else None for values in self._values]


class Changes:
    """Verdicts are counted by scope, and values by device and parameter."""

    def __init__(self, pairs: Iterable[Pair]) -> None:
        self.before: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.now: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.values: defaultdict[tuple[str, str], ValueChanges] = defaultdict(ValueChanges)
        self.moved: list[Pair] = []
        for original, result in pairs:
            self.now[result.scope][result.verdict] += 1
            if original:
                self.before[original.scope][original.verdict] += 1
            same = original and (original.verdict, original.bin) == (result.verdict, result.bin)
            if not same and (original or result.verdict != "pass"):
                self.moved.append((original and _bare(original), _bare(result)))
            for name in {**result.parameters, **(original.parameters if original else {})}:
                self.values[result.device, name].add(name, (original, result))


def _bare(result: Result) -> Result:
    """A whole run's curves would not fit in memory."""
    return replace(result, curves={}, parameters={})
