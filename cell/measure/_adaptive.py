"""Runs a family's searches: reads each point that they want, until none wants more."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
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
            point = await _read(fixture, recipe, name, wanted)
            _keep(kept, key_of(wanted.spots.test, label), point)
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
) -> Iterator[tuple[str, int, Callable[[], object]]]:
    """Each search's label, its allowance of points, and the search itself."""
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


def _keep(kept: dict[str, tuple[Curve, ...]], key: str, point: Curve) -> None:
    """Points at one bias make one curve, in the order in which they were read."""
    *others, last = kept.get(key) or (point,)
    if last is point or last.bias != point.bias:
        kept[key] = (*kept.get(key, ()), point)
        return
    columns = {k: np.concatenate((data, point[k])) for k, data in last.columns.items()}
    compliance, suspect = (
        None if old is None or new is None else np.concatenate((old, new))
        for old, new in ((last.compliance, point.compliance), (last.suspect, point.suspect))
    )
    kept[key] = (*others, replace(last, columns=columns, compliance=compliance, suspect=suspect))
