"""A calibration of Leff, as lines for a recipe or as JSON."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from json import dumps

from cell.cli._output import print_json
from cell.extract._internal import GateCapacitance, calibrate
from cell.judge import LeffEntry


def show(found: Mapping[LeffEntry, Sequence[GateCapacitance]], *, json: bool) -> None:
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
