"""A smooth curve through measured points that invents no bumps between them."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise


class Spline:
    """A cubic spline with Hyman's limit on its slopes, so it is monotonic where the points are.

    `x` must rise. Beyond the ends it keeps the end values.
    """

    def __init__(self, x: Sequence[float], y: Sequence[float]) -> None:
        self.x, self.y = x, y
        steps = [b - a for a, b in pairwise(x)]
        chords = [(b - a) / step for (a, b), step in zip(pairwise(y), steps, strict=True)]
        slopes = _smooth_slopes(steps, chords) if len(steps) > 1 else chords * 2
        self._slopes = [
            min(max(slope / left, 0.0), 3.0, 3 * right / left) * left if left * right > 0 else 0.0
            for slope, left, right in zip(
                slopes, chords[:1] + chords, chords + chords[-1:], strict=True
            )
        ]

    def __call__(self, at: float) -> float:
        k = bisect_right(self.x, at) - 1
        if not 0 <= k < len(self.x) - 1:
            return self.y[max(k, 0)]
        step, rise = self.x[k + 1] - self.x[k], self.y[k + 1] - self.y[k]
        t = (at - self.x[k]) / step
        start, end = self._slopes[k] * step - rise, self._slopes[k + 1] * step - rise
        return self.y[k] + t * (rise + (1 - t) * (start * (1 - t) - end * t))


def _smooth_slopes(steps: Sequence[float], chords: Sequence[float]) -> list[float]:
    """The slopes that make the curvature continuous, with a parabola in each end interval."""
    uppers, slopes = [1.0], [2 * chords[0]]
    for (before, after), (left, right) in zip(pairwise(steps), pairwise(chords), strict=True):
        pivot = 2 * (before + after) - after * uppers[-1]
        uppers.append(before / pivot)
        slopes.append((3 * (after * left + before * right) - after * slopes[-1]) / pivot)
    slopes.append((2 * chords[-1] - slopes[-1]) / (1 - uppers[-1]))
    for k in reversed(range(len(uppers))):
        slopes[k] -= uppers[k] * slopes[k + 1]
    return slopes
