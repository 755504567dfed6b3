"""Where the bars, ticks and limits of a parameter's histogram go."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.ticker import MaxNLocator

from cell.judge import Spread
from cell.report._scale import Scale, scale_for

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


def scale_of(spread: Spread) -> Scale:
    return scale_for(spread.median or spread.high or spread.low or 0.0, spread.unit)


def histogram(spread: Spread) -> Histogram:
    """It spans the usual values, and each limit that would not squeeze them into one bar."""
    least, most = float(spread.core.min()), float(spread.core.max())
    extent = most - least or abs(most) / 10 or 1.0
    near = [
        limit
        for limit in (spread.low, spread.high)
        if limit is not None and least - 6 * extent <= limit <= most + 6 * extent
    ]
    least, most = min([least, *near]), max([most, *near])
    margin = 0.1 * (most - least or extent)
    left, width = least - margin, most - least + 2 * margin

    def place(value: float) -> float:
        return (value - left) / width

    counts = np.histogram(spread.values, _BARS, (left, left + width))[0]
    ticks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(left, left + width)
    return Histogram(
        counts.tolist(),
        [(place(t), scale_of(spread).number(t, 6)) for t in ticks if 0.02 < place(t) < 0.98],
        None if spread.low is None else place(spread.low),
        None if spread.high is None else place(spread.high),
        [place(each.value) for each in spread.outliers if 0 <= place(each.value) <= 1],
        (int((spread.values < left).sum()), int((spread.values > left + width).sum())),
    )
