"""One run's results, read die by die."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import groupby

from cell._errors import InputError
from cell.judge._dies import Slot, planned_slots, slotted
from cell.model import Result, Run
from cell.plan import Plan
from cell.settings import Bins, Die, parse_recipe
from cell.store import Reader


class RunReader(Reader):
    def __init__(self, reader: Reader, run: Run) -> None:
        super().__init__(reader.database)
        self.record = run

    @cached_property
    def plan(self) -> Plan | None:
        """None for a collected run, and where the recipe uses a plug-in that is not here."""
        if self.record.recipe:
            with suppress(InputError):
                return Plan(parse_recipe(self.record.recipe, self.record.id))
        return None

    @cached_property
    def invalid_bin(self) -> int:
        return (self.plan.recipe.bins if self.plan else Bins.model_validate({})).invalid

    @cached_property
    def expected(self) -> set[Slot]:
        """What a finished die has: all that was planned, else all that any other die has."""
        if self.plan:
            return planned_slots(self.plan)
        return {slot for _, found in self.dies() for slot, r in found if r.scope == "device"}

    def dies(self) -> Iterator[tuple[Die | None, list[tuple[Slot, Result]]]]:
        """The latest attempts, row by row. Fits over the whole wafer come first, with no die."""
        order = "run = ? ORDER BY die_y, die_x, step"
        results = self._results("latest", order, [self.record.id], curves=False)
        for die, own in groupby(results, lambda result: result.die):
            yield die, list(slotted(own))

    def with_curves(self, step: int) -> Result | None:
        """A step's latest attempt, final or not."""
        found = self._results("latest", "run = ? AND step = ?", [self.record.id, step], curves=True)
        return next(iter(list(found)), None)

    def span(self) -> tuple[int, str | None, str | None]:
        """How many attempts there are, and the times of the first and the last."""
        sql = "SELECT count(*), min(time), max(time) FROM results WHERE run = ?"
        count, first, last = self.database.execute(sql, [self.record.id]).fetchone()
        return count, first, last
