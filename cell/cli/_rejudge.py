"""`cell extract --run`: a stored run under another recipe, as JSON or as what has changed."""

import hashlib
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

from cell._locate import read_text
from cell._text import printable
from cell._units import format_quantity
from cell.cli._database import chosen_runs
from cell.cli._output import print_json, print_table
from cell.judge import Pair, Rejudging
from cell.model import Parameter, Result
from cell.plan import Condition
from cell.settings import parse_recipe
from cell.store import Selection

_LISTED = 20


def rejudge(database: Path, run: str, recipe: Path, *, json: bool) -> None:
    text = read_text(recipe)
    parsed = parse_recipe(text, str(recipe))
    with chosen_runs(database, Selection(run)) as (reader, (stored,)):
        again = Rejudging(reader, stored, parsed, str(recipe))
        if json:
            # A reader drops a result whose id it has seen, and these are not the stored ones.
            mark = hashlib.sha256(text.encode()).hexdigest()[:8]
            for _, result in again.results():
                print_json(result.to_json() | {"id": f"{result.id}/{mark}"})
            return
        where = f"Run {run}, lot {stored.lot}, wafer {stored.wafer}"
        print(printable(f"{where}, under {recipe}. The stored results are unchanged."))
        _print_changes(again.results())
        if again.unused:
            print(f"\n{again.unused} stored results are outside this recipe.")


@dataclass
class _Values:
    """One parameter of one device or group, over the dies and conditions."""

    unit: str = ""
    before: list[float] = field(default_factory=list)
    now: list[float] = field(default_factory=list)
    changed: int = 0
    reasons: Counter[str] = field(default_factory=Counter)

    def add(self, before: Parameter | None, now: Parameter | None) -> None:
        old, new = (parameter.value if parameter else None for parameter in (before, now))
        self.before += [] if old is None else [old]
        self.now += [] if new is None else [new]
        self.unit = next(parameter.unit for parameter in (now, before) if parameter)
        if old is not None and new is not None:
            self.changed += not math.isclose(old, new)
        elif old != new or before is None:
            self.changed += 1
            if new is None:
                self.reasons[(now and now.reason) or "no longer extracted"] += 1

    def row(self) -> tuple[str, ...]:
        medians = (
            format_quantity(median(values), self.unit) if values else "-"
            for values in (self.before, self.now)
        )
        notes = (f"{count} with no value: {why}" for why, count in self.reasons.most_common(1))
        return str(self.changed), *medians, "".join(notes)


def _print_changes(pairs: Iterable[Pair]) -> None:
    before, now = Counter[tuple[str, str]](), Counter[tuple[str, str]]()
    values: defaultdict[tuple[str, str], _Values] = defaultdict(_Values)
    moved = []
    for original, result in pairs:
        now[result.scope, result.verdict] += 1
        old = original.parameters if original else {}
        if original:
            before[original.scope, original.verdict] += 1
        if _judgement(original) != _judgement(result) and (original or result.verdict != "pass"):
            moved.append(_moved(original, result))
        for name in {**result.parameters, **old}:
            values[result.device, name].add(old.get(name), result.parameters.get(name))
    print()
    print_table(
        [("", "before", "now")]
        + [
            (f"{scope}s", _tally(before, scope), _tally(now, scope))
            for scope in dict.fromkeys(scope for scope, _ in now)
        ]
    )
    changed = [(*key, *each.row()) for key, each in values.items() if each.changed]
    _print_rows(("device", "parameter", "changed", "median before", "now", ""), changed, "value")
    _print_rows(
        ("die", "device", "at", "before", "now", "reason"), moved[:_LISTED], "verdict or bin"
    )
    if len(moved) > _LISTED:
        print(f"and {len(moved) - _LISTED} more; --json has them all")


def _print_rows(head: Sequence[str], rows: Sequence[Sequence[str]], what: str) -> None:
    print()
    if rows:
        print_table([head, *rows])
    else:
        print(f"No {what} has changed.")


def _tally(counts: Counter[tuple[str, str]], scope: str) -> str:
    return ", ".join(
        f"{counts[scope, verdict]} {verdict}" for verdict in ("pass", "fail", "invalid")
    )


def _judgement(result: Result | None) -> str:
    return f"{result.verdict}, bin {result.bin}" if result else "-"


def _moved(original: Result | None, result: Result) -> tuple[str, ...]:
    die = "{},{}".format(*result.die) if result.die else ""
    at = "" if result.target_k is None else f"{result.target_k:g} K"
    if result.target_t:
        at = str(Condition(result.target_k, result.target_t))
    return die, result.device, at, _judgement(original), _judgement(result), result.reason or ""
