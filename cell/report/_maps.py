"""Wafer maps as SVG paths, with one unit for a die and y downwards, as in the recipe."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import groupby

from cell.judge import Spread
from cell.settings import Die

# Lightness falls evenly, so the order survives a grey print.
SHADES = ("#dde9f6", "#bbd5ec", "#93bede", "#66a4d0", "#3d86bf", "#1c62a7", "#0a3d7c")
_MOST_LABELS = 14


@dataclass(frozen=True)
class Grid:
    xs: range
    ys: range

    @property
    def side(self) -> int:
        return max(len(self.xs), len(self.ys))

    @property
    def label_step(self) -> int:
        return -(-self.side // _MOST_LABELS)


def grid_of(places: Collection[Die]) -> Grid:
    return Grid(*(range(min(axis), max(axis) + 1) for axis in zip(*places, strict=True)))


def outline(dies: Iterable[Die]) -> str:
    """One path for all, with neighbours in a row merged, so that a large wafer stays small."""
    ordered = sorted((y, x) for x, y in dies)
    strips = groupby(enumerate(ordered), lambda item: (item[1][0], item[1][1] - item[0]))
    rows = ([place for _, place in strip] for _, strip in strips)
    return "".join(f"M{row[0][1]} {row[0][0]}h{len(row)}v1h-{len(row)}z" for row in rows)


@dataclass(frozen=True)
class Shading:
    """The dies of each shade, and the values at the two ends of the scale."""

    paths: Mapping[str, str]
    least: float
    most: float


def shading(spread: Spread) -> Shading:
    """Outliers take an end's shade: on their scale, the wafer's own pattern would vanish."""
    values = spread.by_die()
    usual = [v for v in values.values() if spread.usual[0] <= v <= spread.usual[1]]
    least, most = min(usual or values.values()), max(usual or values.values())
    dies: defaultdict[str, list[Die]] = defaultdict(list)
    for die, value in values.items():
        level = int((value - least) / (most - least or 1.0) * len(SHADES))
        dies[SHADES[min(max(level, 0), len(SHADES) - 1)]].append(die)
    return Shading({shade: outline(own) for shade, own in dies.items()}, least, most)
