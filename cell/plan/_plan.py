"""The order of a run: a number for each device at each condition, and for each group fit.

The numbers are stored with results, and a run resumes by them. So the order that a given recipe
gets must never change.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

from cell.settings import Die, Recipe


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
        """The group fits that are due once this condition is measured, each after its inputs."""
        everywhere = range(len(self.dies))
        for name, group in self.recipe.groups.items():
            for last in (last for last, due in self._due[name].items() if due == condition):
                for dies in [everywhere] if group.per == "wafer" else ([d] for d in everywhere):
                    for devices in [group.devices] if group.together else zip(group.devices):
                        yield self._fit(name, last, dies, devices)

    def giver(self, name: str, member: int) -> int | None:
        """The number of the result that a device or a group has for a device step, if any."""
        condition, within = divmod(member, self.per_condition)
        die = self._turned(condition, within // self.per_die)
        if name in self.recipe.devices:
            return self._number(condition, die, name)
        span = self._spans[self.recipe.groups[name].registered.across][condition]
        return self._fit_number(name, span[-1], die, self.step(member).device) if span else None

    def _fit(self, name: str, last: int, dies: Sequence[int], devices: Sequence[str]) -> Fit:
        group, now = self.recipe.groups[name], self.conditions[last]
        across = group.registered.across
        spanned = self._spans[across][last]
        return Fit(
            self._fit_number(name, last, dies[0], devices[0]),
            name,
            [self._number(c, die, d) for c in spanned for die in dies for d in devices],
            None if group.per == "wafer" else self.dies[dies[0]],
            None if group.together else devices[0],
            None if across == "temperatures" else now.temperature_k,
            None if across == "fields" else now.field_t,
        )

    def _fit_number(self, name: str, last: int, die: int, device: str) -> int:
        groups, group = self.recipe.groups, self.recipe.groups[name]
        first = self.total + (last * len(groups) + list(groups).index(name)) * self.per_condition
        if group.together:
            return first if group.per == "wafer" else first + die
        return first + die * len(group.devices) + group.devices.index(device)

    @cached_property
    def _spans(self) -> Mapping[str | None, Sequence[Sequence[int]]]:
        """By what a fit is across: for each condition, those of the fit that serves it."""
        at_temperature: dict[float | None, list[int]] = {}
        at_field: dict[float, dict[float, int]] = {}
        for index, each in enumerate(self.conditions):
            at_temperature.setdefault(each.temperature_k, []).append(index)
            if each.temperature_k is not None:
                at_field.setdefault(each.field_t, {}).setdefault(each.temperature_k, index)
        # Magnetoresistance would bend a law in temperature, so only the weakest field gets one.
        series = (at_field[field] for field in sorted(at_field, key=abs))
        temperatures = next((list(each.values()) for each in series if len(each) > 1), [])
        fields = [at_temperature[each.temperature_k] for each in self.conditions]
        alone = [[index] for index in range(len(self.conditions))]
        return {
            None: alone,
            "devices": alone,
            "fields": [span if len(span) > 1 else [] for span in fields],
            "temperatures": [temperatures] * len(self.conditions),
        }

    @cached_property
    def _due(self) -> Mapping[str, Mapping[int, int]]:
        """By group and each fit's last condition: the condition after which its inputs are in."""
        groups = self.recipe.groups
        due: dict[str, dict[int, int]] = {}
        for name, group in groups.items():
            spans = {span[-1]: span for span in self._spans[group.registered.across] if span}
            givers = [
                (due[giver], self._spans[groups[giver].registered.across])
                for giver in group.givers
                if giver in groups
            ]
            due[name] = {
                last: max([last, *(at[its[c][-1]] for at, its in givers for c in span if its[c])])
                for last, span in spans.items()
            }
        return due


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
