"""Figures in one style, made without pyplot and so without a display."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cell._text import printable

Panel = Callable[[Axes], None]
"""Draws one panel of a figure."""

# Each colour comes with its own marker, so that none is needed.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#7a4b94", "#b07800", "#333333")
MARKERS = ("o", "s", "^", "D", "v", "P")
DASHES = ("-", "--", "-.", ":")
GREY = "#8c8c8c"

COLUMNS = 3
_WIDTH, _PANEL_HEIGHT = 12.0, 2.45
_LEFT, _RIGHT, _BELOW, _GAP = 0.8, 0.15, 0.5, 0.85
_LEGEND_BELOW: dict[str, Any] = {
    "loc": "upper left",
    "bbox_to_anchor": (-0.05, -0.17),
    "ncols": 2,
    "columnspacing": 1.0,
}
_STYLE = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 9.5,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "lines.linewidth": 1.3,
    "lines.markersize": 5,
    "legend.fontsize": 8,
    "legend.framealpha": 0.85,
    "legend.edgecolor": "none",
    "legend.labelspacing": 0.3,
    "svg.fonttype": "none",
    "svg.hashsalt": "probe-cell",
}


@dataclass(frozen=True)
class Picture:
    title: str
    source: str


@contextmanager
def drawing() -> Iterator[None]:
    """Make and save figures inside this. It also keeps a `$` in a name from starting a formula."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def sheet(
    rows: int,
    columns: int = COLUMNS,
    *,
    above: float = 0.3,
    below: float = 0.0,
    height: float = _PANEL_HEIGHT,
) -> tuple[Figure, list[Axes]]:
    """Panels row by row, with inches `above` for headings and `below` for legends.

    The margins are fixed, because a layout engine takes as long again as the drawing.
    """
    total = rows * (above + height + _BELOW + below)
    width = (_WIDTH - _LEFT - _RIGHT - (columns - 1) * _GAP) / columns
    figure = Figure(figsize=(_WIDTH, total))
    lefts = [(_LEFT + column * (width + _GAP)) / _WIDTH for column in range(columns)]
    bottoms = [(total - row * total / rows - above - height) / total for row in range(rows)]
    size = width / _WIDTH, height / total
    return figure, [figure.add_axes((left, bottom, *size)) for bottom in bottoms for left in lefts]


def figure_of(panels: Sequence[Panel], *, below: float = 0.0) -> Figure:
    figure, places = sheet(-(-len(panels) // COLUMNS), below=below)
    fill(places, panels)
    return figure


def fill(places: Sequence[Axes], panels: Sequence[Panel]) -> None:
    """Draw a panel in each place, and take away the places left over."""
    for axes, panel in zip(places, panels, strict=False):
        panel(axes)
    for spare in places[len(panels) :]:
        spare.remove()


def style(index: int) -> dict[str, Any]:
    """The look of the nth series."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": MARKERS[index % len(MARKERS)],
        "linestyle": DASHES[index // len(COLOURS) % len(DASHES)],
    }


def legend(axes: Axes, place: str = "best") -> None:
    """`place` is one of matplotlib's, or `below`."""
    # Left to itself, matplotlib drops a label that begins with an underscore.
    lines = [line for line in axes.lines if not str(line.get_label()).startswith("_child")]
    if lines:
        labels = [f"\u200b{printable(str(line.get_label()))}" for line in lines]
        axes.legend(lines, labels, **(_LEGEND_BELOW if place == "below" else {"loc": place}))


def picture(title: str, figure: Figure) -> Picture:
    """As an image and not inline, so that a browser runs nothing in it and no two ids clash."""
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    packed = b" ".join(svg.getvalue().split())
    return Picture(title, f"data:image/svg+xml;base64,{base64.b64encode(packed).decode()}")
