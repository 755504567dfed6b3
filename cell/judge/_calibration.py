"""The full Cgc curves in stored runs, from which Leff's settings are calibrated."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

from cell.extract import Refusal, Sample
from cell.extract._internal import GateCapacitance, Ratio, full_curve
from cell.model import Run
from cell.settings import parse_recipe
from cell.store import Reader, Selection


@dataclass(frozen=True)
class LeffEntry:
    """A recipe's line for Leff, but for what is calibrated."""

    label: str = "leff"
    tests: tuple[str, ...] = ("cgc",)
    suffix: str = ""
    shared_dl: bool = True


def stored_full_cgc(reader: Reader, runs: Iterable[Run]) -> dict[LeffEntry, list[GateCapacitance]]:
    """For each line, the curves of the passing devices that use it and of their references."""
    found = defaultdict[LeffEntry, list[GateCapacitance]](list)
    for run in (run for run in runs if run.recipe):
        recipe = parse_recipe(run.recipe or "", f"run {run.id}")
        entries = defaultdict[str, set[LeffEntry]](set)
        for name, device in recipe.devices.items():
            for label, e in zip(device.extract, recipe.extractions(name), strict=True):
                if isinstance(e.chosen, Ratio) and device.reference:
                    entry = LeffEntry(label, e.tests, e.suffix, e.chosen.shared_dl)
                    entries[name].add(entry)
                    entries[device.reference].add(entry)
        for result in reader.results(Selection(run.id), curves=True):
            for entry in entries[result.device] if result.verdict == "pass" else ():
                curves = tuple(c for test in entry.tests for c in result.curves.get(test, ()))
                with suppress(Refusal):
                    curve = full_curve(Sample(curves, recipe.devices[result.device].polarity))
                    found[entry].append(curve)
    return found
