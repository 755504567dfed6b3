"""Steps that fits over several devices, fields or temperatures share."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from cell.extract._curve import Array, Sample
from cell.extract._estimate import Refusal

Reading = TypeVar("Reading")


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


def skipped(used: int, samples: Sequence[Sample]) -> tuple[str, ...]:
    """The flag for a fit that left measurements out."""
    left = len(samples) - used
    return (f"{left} of {len(samples)} measurements left out",) if left else ()
