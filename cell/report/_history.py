"""Temperature and field over time: the cell's log, and what was read back with each result."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes

from cell.judge import Survey
from cell.model import Event
from cell.report._canvas import COLOURS, Picture, legend, picture, sheet

_LABELS = {"temperature_k": "Temperature (K)", "field_t": "Field (T)"}
_SLICES = 400
# In kelvin or tesla. Any less would magnify the last digit of a steady reading.
_LEAST_SPAN = 0.1
Reading = tuple[float, float]


def history_figure(survey: Survey, alarms: Sequence[Event]) -> Picture | None:
    """None where the station has neither a thermometer nor a magnet."""
    results = [entry.result for entry in survey.devices]
    columns = [column for column in _LABELS if any(getattr(r, column) for r in results)]
    if not columns:
        return None
    times = [time for run in survey.runs for time in (run.record.started, *run.span()[1:]) if time]
    start = _seconds(min(times))
    span = _seconds(max(times)) - start or 1.0
    unit, size = ("h", 3600) if span > 7200 else ("min", 60) if span > 120 else ("s", 1)

    def draw(axes: Axes, readings: Iterable[Reading], look: str, label: str | None) -> None:
        time, value = np.array([*_extremes(readings, span / _SLICES)]).reshape(-1, 2).T
        if len(time):
            colour = COLOURS[look == "."]
            axes.plot((time - start) / size, value, look, color=colour, ms=3, lw=1, label=label)

    figure, panels = sheet(len(columns), 1, above=0.1, height=1.7)
    for axes, column in zip(panels, columns, strict=True):
        for run in survey.runs:
            log = (
                (_seconds(row["time"]), row[column]) for row in run.reader.telemetry(run.record.id)
            )
            draw(axes, (r for r in log if r[1] is not None), "-", None if axes.lines else "log")
        read = ((_seconds(r.time), getattr(r, column)) for r in results)
        draw(axes, sorted(r for r in read if r[1] is not None), ".", "at a measurement")
        for index, alarm in enumerate(alarms[:50]):
            moment, label = (_seconds(alarm.time) - start) / size, None if index else "alarm"
            axes.axvline(moment, color="black", ls="--", lw=0.8, label=label)
        low, high = axes.get_ylim()
        margin = max(_LEAST_SPAN - (high - low), 0.0) / 2
        axes.set_ylim(low - margin, high + margin)
        since = f"{min(times)[:19].replace('T', ' ')} UTC"
        axes.set(xlabel=f"Time since {since} ({unit})", ylabel=_LABELS[column])
        legend(axes)
    for axes in panels[1:]:
        axes.sharex(panels[0])
    return picture("Temperature and field against time", figure)


def _extremes(readings: Iterable[Reading], slice_s: float) -> Iterator[Reading]:
    """The lowest and highest of each slice of time: a long log shrinks, and keeps its spikes."""
    for _, within in groupby(readings, lambda reading: reading[0] // slice_s):
        ordered = sorted(within, key=lambda reading: reading[1])
        yield from sorted({ordered[0], ordered[-1]})


def _seconds(time: str) -> float:
    return datetime.fromisoformat(time).timestamp()
