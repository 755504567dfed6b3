"""One parameter's values over the dies: spread, capability, outliers and histogram."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.ticker import MaxNLocator

from cell.extract._internal import Array
from cell.report._scale import Scale, scale_for
from cell.report._survey import Entry
from cell.settings import Die

LEAST_COUNT = 8
"""Fewer values say too little of a distribution for a histogram, a Cpk or an outlier."""
_OUTLIER_SIGMAS = 6.0
_IQR_PER_SIGMA = 1.349
_BARS = 32


@dataclass(frozen=True)
class Histogram:
    """Places run from 0 at the left edge to 1 at the right. `beyond` counts values off each end."""

    counts: Sequence[int]
    ticks: Sequence[tuple[float, str]]
    low: float | None
    high: float | None
    outliers: Sequence[float]
    beyond: tuple[int, int]


@dataclass(frozen=True, eq=False)
class Spread:
    """A parameter of one device at one condition, under one pair of limits."""

    device: str
    condition: str
    name: str
    unit: str
    low: float | None
    high: float | None
    measured: Sequence[Entry]

    @cached_property
    def entries(self) -> list[Entry]:
        """Those with a value."""
        return [e for e in self.measured if e.result.parameters[self.name].value is not None]

    @cached_property
    def values(self) -> Array:
        return np.array([e.result.parameters[self.name].value for e in self.entries], np.float64)

    @cached_property
    def median(self) -> float | None:
        return float(np.median(self.values)) if self.entries else None

    @cached_property
    def scale(self) -> Scale:
        return scale_for(self.median or self.high or self.low or 0.0, self.unit)

    @property
    def sigma(self) -> float | None:
        return float(self.values.std(ddof=1)) if len(self.entries) > 1 else None

    @property
    def limited(self) -> bool:
        return self.low is not None or self.high is not None

    @property
    def drawn(self) -> bool:
        return len(self.entries) >= LEAST_COUNT

    @property
    def failed(self) -> list[Entry]:
        return [e for e in self.entries if e.result.parameters[self.name].verdict == "fail"]

    @cached_property
    def usual(self) -> tuple[float, float]:
        """Six robust sigmas about the median, or everything where no spread can be seen."""
        first, middle, third = np.percentile(self.values, [25, 50, 75]) if self.drawn else (0, 0, 0)
        reach = _OUTLIER_SIGMAS * (third - first) / _IQR_PER_SIGMA or np.inf
        return float(middle - reach), float(middle + reach)

    @cached_property
    def core(self) -> Array:
        """The values less the outliers."""
        return self.values[(self.values >= self.usual[0]) & (self.values <= self.usual[1])]

    @cached_property
    def outliers(self) -> list[tuple[Entry, float]]:
        pairs = zip(self.entries, self.values.tolist(), strict=True)
        return [(e, value) for e, value in pairs if not self.usual[0] <= value <= self.usual[1]]

    def cpk(self, values: Array) -> float | None:
        """The distance from the mean to the nearer limit, in three sample standard deviations."""
        if not self.limited or len(values) < LEAST_COUNT or not np.ptp(values):
            return None
        mean = float(values.mean())
        above = np.inf if self.low is None else mean - self.low
        below = np.inf if self.high is None else self.high - mean
        return min(above, below) / (3 * float(values.std(ddof=1)))

    def by_die(self) -> dict[Die, float]:
        """Each die's value; over several wafers, the median."""
        found: defaultdict[Die, list[float]] = defaultdict(list)
        for entry, value in zip(self.entries, self.values.tolist(), strict=True):
            if entry.result.die is not None:
                found[entry.result.die].append(value)
        return {die: float(np.median(values)) for die, values in found.items()}

    def histogram(self) -> Histogram:
        """It spans the usual values, and each limit that would not squeeze them into one bar."""
        least, most = float(self.core.min()), float(self.core.max())
        spread = most - least or abs(most) / 10 or 1.0
        near = [
            limit
            for limit in (self.low, self.high)
            if limit is not None and least - 6 * spread <= limit <= most + 6 * spread
        ]
        least, most = min([least, *near]), max([most, *near])
        margin = 0.1 * (most - least or spread)
        left, width = least - margin, most - least + 2 * margin

        def place(value: float) -> float:
            return (value - left) / width

        counts = np.histogram(self.values, _BARS, (left, left + width))[0]
        ticks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(left, left + width)
        return Histogram(
            counts.tolist(),
            [(place(t), self.scale.number(t, 6)) for t in ticks if 0.02 < place(t) < 0.98],
            None if self.low is None else place(self.low),
            None if self.high is None else place(self.high),
            [place(value) for _, value in self.outliers if 0 <= place(value) <= 1],
            (int((self.values < left).sum()), int((self.values > left + width).sum())),
        )


def spreads(entries: Iterable[Entry]) -> list[Spread]:
    """In the order of devices, then of their parameters, then of conditions."""
    Series = dict[tuple[str, str, float | None, float | None], list[Entry]]
    found: defaultdict[str, defaultdict[str, Series]] = defaultdict(lambda: defaultdict(dict))
    for entry in entries:
        condition = entry.condition
        for name, p in entry.result.parameters.items():
            series = found[entry.result.device][name]
            series.setdefault((condition, p.unit, p.low, p.high), []).append(entry)
    return [
        Spread(device, condition, name, unit, low, high, members)
        for device, parameters in found.items()
        for name, series in parameters.items()
        for (condition, unit, low, high), members in series.items()
    ]
