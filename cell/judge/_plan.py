"""The order of a run: a number for each device at each condition, and for each group fit.

The numbers are stored with results, and a run resumes by them. So the order that a given recipe
gets must never change.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

from cell.settings._layout import Die
from cell.settings._recipe import Recipe


@dataclass(frozen=True)
class Condition:
    temperature_k: float | None
    field_t: float

    def __str__(self) -> str:
        field = f"{self.field_t:g} T"
        return field if self.temperature_k is None else f"{self.temperature_k:g} K, {field}"


@dataclass(frozen=True)
class Step:
    number: int
    condition: Condition
    die: Die
    device: str


@dataclass(frozen=True)
class Fit:
    """One group result: over the `members` steps, for `device` where it follows one device."""

    number: int
    group: str
    members: Sequence[int]
    die: Die | None
    device: str | None
    temperature_k: float | None
    field_t: float | None


class Plan:
    """Temperatures change least often and touchdowns most, because that is how their costs rank.

    Steps are computed and not listed, so that memory does not grow with the run.
    """

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self.conditions = _conditions(recipe)
        self.dies = _serpentine(recipe.wafer.dies)
        self.per_die = len(recipe.order)
        self.per_condition = len(self.dies) * self.per_die
        self.total = len(self.conditions) * self.per_condition

    def step(self, number: int) -> Step:
        condition, within = divmod(number, self.per_condition)
        visit, device = divmod(within, self.per_die)
        die = self.dies[self._turned(condition, visit)]
        return Step(number, self.conditions[condition], die, self.recipe.order[device])

    def _turned(self, condition: int, index: int) -> int:
        """Each condition starts on the die where the last one ended."""
        return len(self.dies) - 1 - index if condition % 2 else index

    def _number(self, condition: int, die: int, device: str) -> int:
        visit = self._turned(condition, die)
        return (
            condition * self.per_condition + visit * self.per_die + self.recipe.order.index(device)
        )

    def fits(self, condition: int) -> Iterator[Fit]:
        """The group fits that are complete once this condition is measured."""
        per_group = len(self.dies) * self.per_die
        for position, (name, group) in enumerate(self.recipe.groups.items()):
            spanned = self._span(condition, group.registered.across)
            first = self.total + (condition * len(self.recipe.groups) + position) * per_group
            everywhere = range(len(self.dies))
            together = group.registered.across == "devices"
            for_wafer = together and group.per == "wafer"
            parts = [
                (dies, devices)
                for dies in ([everywhere] if for_wafer else ([die] for die in everywhere))
                for devices in ([group.devices] if together else ([d] for d in group.devices))
            ]
            now = self.conditions[condition]
            for index, (dies, devices) in enumerate(parts if spanned else ()):
                yield Fit(
                    first + index,
                    name,
                    [self._number(c, die, d) for c in spanned for die in dies for d in devices],
                    None if for_wafer else self.dies[dies[0]],
                    None if together else devices[0],
                    None if group.registered.across == "temperatures" else now.temperature_k,
                    None if group.registered.across == "fields" else now.field_t,
                )

    def _span(self, last: int, across: str | None) -> list[int]:
        """The conditions of a fit that ends with `last`; none if no fit does."""
        now, listed = self.conditions[last], list(enumerate(self.conditions))
        if across == "fields":
            span = [i for i, c in listed if c.temperature_k == now.temperature_k]
        elif across == "temperatures":
            firsts = {c.temperature_k: i for i, c in reversed(listed) if c.field_t == now.field_t}
            span = sorted(firsts.values())
        else:
            return [last]
        return span if span[-1] == last and len(span) > 1 else []


def _conditions(recipe: Recipe) -> list[Condition]:
    drift_check = any(group.registered.across == "fields" for group in recipe.groups.values())
    conditions: list[Condition] = []
    for block in recipe.conditions:
        given = block.temperatures
        falling = bool(given) and given[0] > given[-1]
        fields = sorted(set(block.fields), key=lambda field: (field < 0, abs(field)))
        if drift_check and len(fields) > 1:
            fields = [0.0, *(field for field in fields if field), 0.0]
        temperatures: Sequence[float | None] = sorted(set(given), reverse=falling) or [None]
        for temperature in temperatures:
            conditions += [Condition(temperature, field) for field in fields]
            if not drift_check:
                fields.reverse()
    return conditions


def _serpentine(dies: Sequence[Die]) -> list[Die]:
    rows = groupby(sorted(dies, key=lambda die: die[::-1]), key=lambda die: die[1])
    return [die for n, (_, row) in enumerate(rows) for die in sorted(row, reverse=bool(n % 2))]
