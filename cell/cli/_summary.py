"""A run's results for people: a wafer map, the yield and each parameter's spread."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from statistics import median, stdev

from cell._text import printable
from cell._units import format_quantity
from cell.cli._output import print_table
from cell.judge import counts_for_die
from cell.model import MARKS, Result, Run, Verdict, worst

_WIDEST_MAP = 60
_LISTED = 20


def print_summary(run: Run, results: Iterable[Result]) -> None:
    print(printable(f"Run {run.id}, lot {run.lot}, wafer {run.wafer}: {run.state}"))
    dies: dict[tuple[int, int], Verdict] = {}
    tally: Counter[str] = Counter()
    values: defaultdict[tuple[str, str, str, str], list[float]] = defaultdict(list)
    rejected = []
    for result in results:
        if result.die and counts_for_die(result):
            dies[result.die] = worst((result.verdict, dies.get(result.die, "pass")))
        tally[result.verdict] += result.scope == "device"
        if result.verdict != "pass":
            die = "{},{}".format(*result.die) if result.die else ""
            judgement = f"{result.verdict}, bin {result.bin}"
            rejected.append(
                (die, result.device, _condition(result), judgement, result.reason or "")
            )
            continue
        for name, parameter in result.parameters.items():
            if parameter.value is not None:
                key = result.device, _condition(result), name, parameter.unit
                values[key].append(parameter.value)
    if not tally.total():
        return
    _print_map(dies)
    good = sum(verdict == "pass" for verdict in dies.values())
    so_far = "" if run.state in ("completed", "collected") else " so far"
    print(
        f"Yield {tally['pass'] / tally.total():.1%} of devices: {tally['pass']} pass, "
        f"{tally['fail']} fail, {tally['invalid']} invalid; "
        f"{good} of {len(dies)} dies are good{so_far}.\n"
    )
    _print_parameters(values)
    if rejected:
        print()
        print_table([("die", "device", "at", "verdict", "reason"), *rejected[:_LISTED]])
        if len(rejected) > _LISTED:
            print(f"and {len(rejected) - _LISTED} more; `cell results --json` has them all")


def _condition(result: Result) -> str:
    kelvin = "" if result.target_k is None else f"{result.target_k:g} K"
    return f"{kelvin} {result.target_t:g} T".strip() if result.target_t else kelvin


def _print_map(dies: Mapping[tuple[int, int], Verdict]) -> None:
    xs, ys = (range(min(axis), max(axis) + 1) for axis in zip(*dies, strict=True))
    if len(dies) < 2 or max(len(xs), len(ys)) > _WIDEST_MAP:
        return
    print("\n     " + " ".join(str(abs(x) % 10) for x in xs) + "    . pass  X fail  ? invalid")
    for y in ys:
        row = " ".join(MARKS[dies[x, y]] if (x, y) in dies else " " for x in xs)
        print(f"{y:3}  {row}".rstrip())
    print()


def _print_parameters(values: Mapping[tuple[str, str, str, str], list[float]]) -> None:
    rows = [("passing", "at", "parameter", "n", "median", "sigma")]
    last = None
    for (device, condition, name, unit), found in sorted(values.items(), key=lambda i: i[0][0]):
        where = ("", "") if (device, condition) == last else (device, condition)
        last = device, condition
        spread = format_quantity(stdev(found), unit, 2) if len(found) > 1 else ""
        rows.append((*where, name, str(len(found)), format_quantity(median(found), unit), spread))
    if values:
        print_table(rows)
