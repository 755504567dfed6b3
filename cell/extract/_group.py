"""Steps that fits over several devices, fields or temperatures share."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from cell._units import Settings
from cell.extract._curve import Array, Sample
from cell.extract._estimate import Estimate, Refusal
from cell.extract._numeric import Line, fit_line, fit_line_robustly, kelvin

Reading = TypeVar("Reading")

# Readings closer than this are taken for repeats of one setpoint.
SAME_TEMPERATURE_K = 2.0
# Below this, mobility falls with length in a way that leaves a length series straight (Fleury).
SHORT_M = 100e-9
# The share by which devices may lie off a law that they follow.
MOST_SCATTER = 0.15


def usable(
    samples: Sequence[Sample], read: Callable[[Sample], Reading], least: int = 3
) -> list[Reading]:
    """`read` of each sample that does not refuse, in order. Refuses with fewer than `least`."""
    readings, cause = [], ""
    for sample in samples:
        try:
            readings.append(read(sample))
        except Refusal as refusal:
            cause = cause or f" ({sample.name or 'the first other'}: {refusal})"
    if len(readings) < least:
        raise Refusal(
            f"only {len(readings)} of {len(samples)} measurements are usable, {least} needed{cause}"
        )
    return readings


def table(
    samples: Sequence[Sample], read: Callable[[Sample], Sequence[float]], least: int = 3
) -> Array:
    """`usable` for rows of numbers, as columns that unpack: `x, y = table(...)`."""
    return np.array(usable(samples, read, least), np.float64).T


def require_levels(values: Array, apart: float, what: str, least: int = 3) -> None:
    """Refuse unless `least` of the values differ by more than `apart`, as setpoints would."""
    count, last = 0, -np.inf
    for value in np.sort(values):
        if value - last > apart:
            count, last = count + 1, value
    if count < least:
        raise Refusal(f"needs {least} different {what}, and has {count}")


class LeftOut(str):
    """The flag of a fit that left measurements out. A program reads `number`, not the text."""

    number: int


def skipped(used: int, samples: Sequence[Sample]) -> tuple[str, ...]:
    """The flag for a fit that used so many of the samples, if that is not all."""
    flag = LeftOut(f"{len(samples) - used} of {len(samples)} measurements left out")
    flag.number = len(samples) - used
    return (flag,) if flag.number else ()


def series(
    samples: Sequence[Sample],
    read: Callable[[Sample], Sequence[float]],
    fixed: Literal["width", "length"] | None,
    least: int = 3,
) -> Array:
    """`table` across devices. Refuses mixed polarities, and a change in the `fixed` dimension."""
    if len({sample.polarity for sample in samples}) > 1:
        raise Refusal("mixes nMOS and pMOS devices")
    if fixed:
        sizes = [size for sample in samples if (size := getattr(sample, f"{fixed}_m"))]
        if sizes and max(sizes) > 1.01 * min(sizes):
            raise Refusal(f"needs devices of one {fixed}, not {min(sizes):g} to {max(sizes):g} m")
    return table(samples, read, least)


def slope_of(line: Line, samples: Sequence[Sample], **detail: float) -> Estimate:
    """The slope of a line through the samples, flagged where it left some out."""
    flags, detail = skipped(line.count, samples), {"intercept": line.intercept, **detail}
    return Estimate(line.slope, line.slope_sigma, flags=flags, detail=detail)


def fit_against_temperature(
    samples: Sequence[Sample], read: Callable[[Sample], float], least: int = 3, *, log: bool = False
) -> tuple[Line, Array]:
    """The line, with `log` that of a power law, and the temperatures and readings under it."""
    rows = table(samples, lambda sample: (kelvin(sample), read(sample)), least)
    require_levels(rows[0], SAME_TEMPERATURE_K, "temperatures", least)
    x, y = np.log(rows) if log else rows
    return fit_line_robustly(x, y, least), rows


def numbered(**columns: Array) -> dict[str, float]:
    """The points of a fit as an estimate's `detail`, for a plot: `t_0`, `t_1` and so on."""
    return {f"{name}_{k}": float(v) for name, data in columns.items() for k, v in enumerate(data)}


class Weighting(Settings):
    weighted: bool = Field(
        True, description="Weigh devices by relative error. Off, the line is a plain one."
    )


def fit_relative(
    x: Array, y: Array, least: int = 3, *, weighted: bool = True
) -> tuple[Line, NDArray[np.bool_]]:
    """Fit a line to positive values that scatter in proportion, and mark the points kept.

    Sizes span decades, and unweighted the largest would set the intercept. Points beyond three
    sigma are dropped until none goes. The line's `scatter` is relative.
    """
    if not (np.isfinite(x).all() and np.isfinite(y).all() and (y > 0).all()):
        raise Refusal("the points to fit are not all finite and positive")
    kept = np.ones(len(x), np.bool_)
    while True:
        if kept.sum() < least or np.ptp(x[kept]) <= 1e-9 * np.abs(x[kept]).max():
            raise Refusal(f"fewer than {least} different points are left to fit")
        line = fit_line(x[kept], y[kept], least, y[kept] ** -2)
        outlier = kept & (np.abs(line(x) / y - 1) > max(3 * line.scatter, 1e-9))
        if not outlier.any():
            if not weighted:
                line = replace(fit_line(x[kept], y[kept], least), scatter=line.scatter)
            return line, kept
        kept &= ~outlier
