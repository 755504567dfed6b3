"""A line plot in Braille dots, two by four to a character."""

from collections.abc import Sequence
from itertools import pairwise

from rich.text import Text

_DOTS = ((0x01, 0x08), (0x02, 0x10), (0x04, 0x20), (0x40, 0x80))
Point = tuple[float, float]


def plot(
    points: Sequence[Point],
    y_range: tuple[float, float],
    y_labels: tuple[str, str],
    x_labels: tuple[str, str],
    width: int,
    height: int,
) -> Text:
    """Labels are for the low and the high end of each axis."""
    margin = max(map(len, y_labels)) + 1
    columns, rows = max(width - margin - 1, 1), max(height - 1, 2)
    x_range = min(x for x, _ in points), max(x for x, _ in points)
    # An odd number of heights, so that a steady reading in the middle lies on one of them.
    dots = [(_scale(x, x_range, 2 * columns), _scale(y, y_range, 4 * rows - 1)) for x, y in points]
    grid = [[0] * columns for _ in range(rows)]
    for (x0, y0), (x1, y1) in pairwise([dots[0], *dots]):
        steps = max(abs(x1 - x0), abs(y1 - y0), 1)
        for step in range(steps + 1):
            x = round(x0 + (x1 - x0) * step / steps)
            y = 4 * rows - 1 - round(y0 + (y1 - y0) * step / steps)
            grid[y // 4][x // 2] |= _DOTS[y % 4][x % 2]
    text = Text(no_wrap=True)
    for number, row in enumerate(grid):
        label = {0: y_labels[1], rows - 1: y_labels[0]}.get(number, "")
        text.append(f"{label:>{margin - 1}} {'┤' if label else '│'}", "dim")
        text.append("".join(chr(0x2800 + cell) if cell else " " for cell in row) + "\n", "cyan")
    left, right = x_labels
    text.append(f"{'':{margin + 1}}{left} {right:>{max(columns - len(left) - 1, 0)}}", "dim")
    return text


def _scale(value: float, span: tuple[float, float], dots: int) -> int:
    low, high = span
    share = (value - low) / (high - low) if high > low else 0.5
    return round(min(max(share, 0.0), 1.0) * (dots - 1))
