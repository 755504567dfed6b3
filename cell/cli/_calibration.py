"""Gathers full Cgc curves from files or stored runs, and prints their calibration."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from json import dumps
from pathlib import Path

from cell._errors import InputError
from cell.cli._database import chosen_runs
from cell.cli._output import print_json
from cell.cli._sources import Facts, find_files, load
from cell.extract import Refusal, Sample
from cell.extract._internal import GateCapacitance, Ratio, calibrate, full_curve
from cell.formats import Hints
from cell.settings import parse_recipe
from cell.store import Selection


@dataclass(frozen=True)
class Entry:
    """A recipe's line for Leff, but for what is calibrated."""

    label: str = "leff"
    tests: tuple[str, ...] = ("cgc",)
    suffix: str = ""
    shared_dl: bool = True


Found = Mapping[Entry, Sequence[GateCapacitance]]


def from_files(given: Sequence[Path]) -> Found:
    """A file that is named must be usable. In a folder, other kinds of curve are passed over."""
    curves = []
    for path in find_files(given):
        sample = load(path, Hints(), Facts())
        if path in given or any(curve.kind == "cgc" for curve in sample.curves):
            try:
                curves.append(full_curve(sample))
            except Refusal as refusal:
                raise InputError(f"{path}: {refusal}; leave it out") from None
    if not curves:
        raise InputError(f"{given[0]}: holds no gate-to-channel C-V curves")
    return {Entry(): curves}


def from_runs(database: Path, selection: Selection) -> Found:
    found = defaultdict[Entry, list[GateCapacitance]](list)
    with chosen_runs(database, selection) as (reader, runs):
        for run in (run for run in runs if run.recipe):
            recipe = parse_recipe(run.recipe or "", f"run {run.id}")
            entries = defaultdict[str, set[Entry]](set)
            for name, device in recipe.devices.items():
                for label, e in zip(device.extract, recipe.extractions(name), strict=True):
                    if isinstance(e.chosen, Ratio) and device.reference:
                        entry = Entry(label, e.tests, e.suffix, e.chosen.shared_dl)
                        entries[name].add(entry)
                        entries[device.reference].add(entry)
            for result in reader.results(Selection(run.id), curves=True):
                for entry in entries[result.device] if result.verdict == "pass" else ():
                    curves = tuple(c for test in entry.tests for c in result.curves.get(test, ()))
                    with suppress(Refusal):
                        curve = full_curve(Sample(curves, recipe.devices[result.device].polarity))
                        found[entry].append(curve)
    if not found:
        raise InputError(
            f"{database}: the chosen runs hold no full Cgc curve of a passing device that Leff "
            "uses; run a few dies with `full_every = 1` under [adaptive]"
        )
    return found


def show(found: Found, *, json: bool) -> None:
    for entry, curves in sorted(found.items(), key=lambda item: item[0].label):
        chosen = calibrate(curves)
        if json:
            print_json({"extract": entry.label, **asdict(chosen)})
            continue
        basis = f"{chosen.marked} show the onset of accumulation"
        if not chosen.marked:
            basis = "none shows the onset of accumulation, so parasitic_offset is only a convention"
        label = (
            entry.label if re.fullmatch(r"[\w-]+", entry.label, re.ASCII) else dumps(entry.label)
        )
        keys = {
            "method": "leff-cv-fast",
            "tests": entry.tests,
            **({"suffix": entry.suffix} if entry.suffix else {}),
            "settings.inversion_offset": f"{chosen.inversion_offset_v:g} V",
            "settings.parasitic_offset": f"{chosen.parasitic_offset_v:g} V",
            "settings.threshold_window": [f"{end:g} V" for end in chosen.threshold_window_v],
            **({} if entry.shared_dl else {"settings.shared_dl": False}),
        }
        print(f"# For [extract], from {chosen.curves} full curves; {basis}.")
        for key, value in keys.items():
            print(f"{label}.{key} = {dumps(value)}")
