"""Searches against full sweeps of the same devices. These figures are simulated, and exact."""

import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import fmean, median

from benchmarks._row import Row
from harness import ROOT
from harness.wafers import ihp_files, replayed, run, swept, template

SEEDS = range(1, 21)
# Points warm and cold; the error allowed, in a unit given by its name and size (None: a share).
TARGETS = {
    "vth_cc": (3, 8, 1.0, "mV", 1e-3),
    "gm_max": (12, 12, 1.0, "%", None),
    "leff": (6, 12, 0.5, "nm", 1e-9),
}


def points(_folder):
    # A wafer gives one cold start for each device, so other seeds add to them.
    cells = [template(), *(template(seed, dies=1) for seed in SEEDS[1:10])]
    yield from _points_rows("twin", cells, TARGETS)
    measured = Path(os.environ.get("CELL_MEASURED_DATA", ROOT.parent / "shared" / "measured"))
    if files := ihp_files(measured.resolve()):
        cell = replayed(files, ["vth", "gm"], start=-0.3, stop=1.2, points=301)
        yield from _points_rows("replayed IHP", [cell], ["vth_cc", "gm_max"])
    else:
        yield Row("Replayed IHP devices", "not run", "set CELL_MEASURED_DATA")


def _points_rows(where, cells, names):
    for name in names:
        most_warm, most_cold, allowed, unit, size = TARGETS[name]
        cold, warm, errors, dense = [], [], [], 0
        for station, recipe in cells:
            few, full = run(station, recipe).results, run(station, swept(recipe)).results
            dies = list(dict.fromkeys(result.die for result in few))
            for ours, theirs in zip(few, full, strict=True):
                planned_full = (dies.index(ours.die) + 1) % 20 == 0
                if name in ours.parameters and ours.verdict == "pass" and not planned_full:
                    found, wanted = ours.parameters[name], theirs.parameters[name]
                    (cold if ours.die == dies[0] else warm).append(found.points)
                    errors.append(abs(found.value - wanted.value) / (size or wanted.value / 100))
                    dense = wanted.points
        yield Row(
            f"Points for {name}, {where}",
            f"median {median(warm):g} warm, most {max(cold)} cold",
            f"{dense} swept",
            f"{most_warm} warm, {most_cold} cold",
            median(warm) <= most_warm and max(cold) <= most_cold,
        )
        yield Row(
            f"Worst error of {name}, {where}",
            f"{max(errors):.2f} {unit}",
            f"the full sweep, {len(errors)} devices",
            f"{allowed:g} {unit}",
            max(errors) <= allowed,
        )


def _both_ways(seed):
    """For the searched wafer and the swept one: its verdicts, its devices' times, its total."""
    station, recipe = template(seed)
    wafers = [run.__wrapped__(station, text) for text in (recipe, swept(recipe))]
    # Any fallback of a passing device counts against the searches; every 20th die is planned.
    usual = [r.verdict == "pass" and (r.step // 4 + 1) % 20 > 0 for r in wafers[0].results]
    return [
        {
            "verdicts": [(result.verdict, result.bin) for result in each.results],
            "passing": fmean(s for s, kept in zip(each.measuring_s, usual, strict=True) if kept),
            "measuring": sum(each.measuring_s),
            "total": each.total_s,
        }
        for each in wafers
    ]


def wafer(_folder):
    with ProcessPoolExecutor() as pool:
        seeds = list(pool.map(_both_ways, SEEDS))
    for key, title, least in (
        ("passing", "Simulated time per passing device", 10),
        ("measuring", "Simulated measuring time per wafer", 5),
        ("total", "Simulated wafer time, with prober moves", None),
    ):
        ours, theirs = (fmean(seed[side][key] for seed in seeds) for side in (0, 1))
        worst = min(full[key] / few[key] for few, full in seeds)
        yield Row(
            title,
            f"{ours:.4g} s, {theirs / ours:.1f}x (worst seed {worst:.1f}x)",
            f"{theirs:.4g} s swept",
            f"{least}x less" if least else "",
            worst >= least if least else None,
        )
    pairs = [p for few, full in seeds for p in zip(few["verdicts"], full["verdicts"], strict=True)]
    same, failing = sum(a == b for a, b in pairs), sum(b[0] != "pass" for _, b in pairs)
    yield Row(
        f"Verdicts and bins on {len(seeds)} seeds",
        f"{same} the same",
        f"{len(pairs)} swept, {failing} not passing",
        "all the same",
        same == len(pairs),
    )
