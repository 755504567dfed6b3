"""Runs a family's searches: reads each point that they want, until none wants more."""

import logging
from collections import Counter, defaultdict
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from cell.extract import Curve, Sample
from cell.extract._estimate import Refusal
from cell.extract._searches import SEARCHERS, Search, capacitance_points, check
from cell.extract._spots import Spots, Wanted
from cell.measure._bias import biases
from cell.measure._fixture import Fixture
from cell.settings._recipe import Recipe
from cell.settings._search_points import Curves, Family, key_of, spots_of
from cell.settings._tests import CV_KINDS

_log = logging.getLogger("cell")
_MOST_CHECK_POINTS = 60
_Seeker = tuple[str, int, Callable[[], object]]
"""An extraction's label, its allowance of points, and its search."""


@dataclass(frozen=True)
class Start:
    """What a search starts from: the curves of the same device on an earlier die, if it has one."""

    earlier: Curves | None = None
    temperature_k: float | None = None


async def search(
    fixture: Fixture,
    recipe: Recipe,
    name: str,
    family: Family,
    start: Start,
    kept: dict[str, tuple[Curve, ...]],
) -> bool:
    """Add the family's search points to `kept`. False where only the full sweeps can tell."""
    sweeps = spots_of(recipe, name, family.tests, {})
    seekers = list(_seekers(recipe, name, family, start, sweeps))
    read = defaultdict[tuple[str, Spots], list[Curve]](list)
    try:
        return await _seek_all(name, seekers, partial(_read, fixture, recipe, name), read)
    finally:
        for (label, spots), points in read.items():
            key = key_of(spots.test, label)
            kept[key] = (*kept.get(key, ()), _joined(points))


async def _seek_all(
    name: str,
    seekers: list[_Seeker],
    measure: Callable[[Wanted], Awaitable[Curve]],
    read: Mapping[tuple[str, Spots], list[Curve]],
) -> bool:
    spent, settled = Counter[str](), 0
    # A later point can unsettle an earlier search, so all go round until each is content.
    while settled < len(seekers):
        label, most, seek = seekers[0]
        try:
            with np.errstate(all="ignore"):
                seek()
        except (Refusal, ArithmeticError) as reason:
            _log.debug("%s: the search for %s gives way: %s", name, label or "faults", reason)
            return False
        except Wanted as wanted:
            if spent[label] == most:
                _log.debug("%s: the search for %s has used up its points", name, label)
                return False
            point = await measure(wanted)
            read[label, wanted.spots].append(point)
            wanted.spots.add(point)
            if wanted.spots.flagged:
                return False
            spent[label], settled = spent[label] + 1, 0
        else:
            seekers.append(seekers.pop(0))
            settled += 1
    return True


def _seekers(
    recipe: Recipe, name: str, family: Family, start: Start, sweeps: list[Spots]
) -> Iterator[_Seeker]:
    device = recipe.devices[name]
    sample = Sample((), device.polarity, device.width, device.length, start.temperature_k)
    earlier = spots_of(recipe, name, family.tests, start.earlier) if start.earlier else []
    for label in dict.fromkeys((*family.own, *family.lent)):
        extraction = recipe.extract[label]
        mine, before = (
            [spots for test in extraction.tests for spots in some if spots.test == test]
            for some in (sweeps, earlier)
        )
        searcher = SEARCHERS[extraction.registered.id]
        find = (
            partial(capacitance_points, reference=True) if label in family.lent else searcher.find
        )
        yield label, searcher.most, partial(find, Search(sample, mine, before), extraction.chosen)
    yield "", _MOST_CHECK_POINTS, partial(check, sweeps, earlier)


async def _read(fixture: Fixture, recipe: Recipe, name: str, wanted: Wanted) -> Curve:
    device, test = recipe.devices[name], recipe.tests[wanted.spots.test]
    if test.kind in CV_KINDS:
        return await fixture.sweep_capacitance(device, test, (wanted.vg, wanted.vg, 1))
    bias = next(b for b in biases(test, device) if b.fixed == wanted.spots.blank.bias)
    level = wanted.spots.sign * wanted.vg + 0.0
    return await fixture.sweep(device, bias.over(level, level, 1))


def _joined(points: Sequence[Curve]) -> Curve:
    """Points at one bias as one curve, in the order in which they were read."""
    columns = {name: np.concatenate([p[name] for p in points]) for name in points[0].columns}
    compliance = [p.compliance is not None and p.compliance[0] for p in points]
    suspect = [p.suspect is not None and p.suspect[0] for p in points]
    return Curve(points[0].kind, columns, points[0].bias, np.array(compliance), np.array(suspect))
