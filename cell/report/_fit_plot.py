"""Fits across fields and temperatures, and parameters against length."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import count, takewhile

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from cell._text import printable
from cell.extract import Estimate, Sample
from cell.extract._internal import Array
from cell.report._canvas import COLOURS, Panel, legend, style
from cell.report._scale import quantity, scale_for

Series = Mapping[str, Mapping[float, Sequence[float]]]
"""By label, the values found at each place on the x axis."""

MOST_SERIES = 8
TEMPERATURE_LAWS = {
    "dvth_dt": ("Threshold", "V"),
    "mu_exponent": ("Mobility or gain", ""),
    "dss_dt": ("Swing", "V/decade"),
}


def fitted_points(estimate: Estimate, x: str, y: str) -> Array:
    """The numbered points of a fit's detail, as two rows."""
    detail = estimate.detail
    numbers = takewhile(lambda n: f"{x}_{n}" in detail, count())
    return np.array([(detail[f"{x}_{n}"], detail[f"{y}_{n}"]) for n in numbers]).reshape(-1, 2).T


def draw_magnetoresistance(title: str, fits: Sequence[tuple[str, Estimate]], axes: Axes) -> None:
    """Each fit's points and line. The rise is drawn, since R0 differs far more between them."""
    for index, (label, estimate) in enumerate(fits):
        field, resistance = fitted_points(estimate, "b", "r")
        r0, slope, look = estimate.detail["r0"], estimate.detail["slope"], style(index)
        ends = np.array([0.0, (field**2).max()])
        axes.plot(ends, 100 * slope * ends / r0, color=look["color"], lw=1)
        found = f"R₀ {quantity(r0, 'ohm')}, µ {quantity(estimate.value or 0.0, 'm^2/Vs')}"
        look |= {"linestyle": "", "label": f"{label}: {found}" if label else found}
        axes.plot(field**2, 100 * (resistance / r0 - 1), **look)
    axes.set(title=printable(title), xlabel="B² (T²)", ylabel="R / R₀ − 1 (%)")
    axes.set_ylim(top=axes.get_ylim()[1] * (1 + 0.07 * len(fits)))
    legend(axes, "upper left")


def draw_temperature_law(name: str, unit: str, estimate: Estimate, axes: Axes) -> None:
    kelvin, values = fitted_points(estimate, "t", "y")
    title, own_unit = TEMPERATURE_LAWS[name]
    scale, slope = scale_for(float(np.median(values)), own_unit), estimate.value or 0.0
    x, intercept = np.linspace(kelvin.min(), kelvin.max()), estimate.detail["intercept"]
    line = np.exp(intercept) * x**slope if name == "mu_exponent" else intercept + slope * x
    axes.plot(x, line / scale.size, color="black", lw=1, label=f"{name} = {quantity(slope, unit)}")
    axes.plot(kelvin, values / scale.size, "o", color=COLOURS[0])
    axes.set(xlabel="Temperature (K)", ylabel=scale.label(title))
    legend(axes)


def draw_series(axes: Axes, series: Series, name: str, unit: str, x_size: float = 1.0) -> float:
    """Medians, with bars over the middle 90 %. Returns the y axis's unit in SI."""
    every = [value for places in series.values() for found in places.values() for value in found]
    scale = scale_for(float(np.median(np.abs(every))), unit)
    for index, (label, places) in enumerate(series.items()):
        x, look = np.array(sorted(places)), style(index)
        low, middle, high = np.array([np.percentile(places[at], [5, 50, 95]) for at in x]).T
        axes.vlines(x / x_size, low / scale.size, high / scale.size, color=look["color"], lw=1)
        axes.plot(x / x_size, middle / scale.size, label=label or None, mfc="white", **look)
    axes.set_ylabel(scale.label(name))
    return scale.size


def _against_length(series: Series, name: str, axes: Axes) -> None:
    """`leff`, or a threshold. A pMOS threshold comes negated, so that n and p share an axis."""
    lengths = sorted({length for places in series.values() for length in places})
    scale = scale_for(lengths[0], "m")
    if name.startswith("leff"):
        size = draw_series(axes, series, name, "m", scale.size)
        ends = np.array([lengths[0] / 1.3, lengths[-1] * 1.3])
        axes.plot(ends / scale.size, ends / size, "k:", lw=1, label="as drawn")
    else:
        mirrored = any(label.startswith("p") for label in series)
        draw_series(axes, series, name + ", negated for pMOS" * mirrored, "V", scale.size)
    if lengths[-1] > 5 * lengths[0]:
        axes.set_xscale("log")
        if name.startswith("leff"):
            axes.set_yscale("log")
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_scale() == "log":
                axis.set_major_locator(LogLocator(subs=(1, 3)))
                axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
                axis.set_minor_formatter(NullFormatter())
    axes.set_xlabel(scale.label("Drawn length"))
    legend(axes)


class ByLength:
    """Collects thresholds and Leff from devices of several lengths."""

    def __init__(self) -> None:
        self._found: dict[str, dict[str, dict[float, list[float]]]] = {}

    def add(self, name: str, value: float, device: Sample, condition: str = "") -> None:
        if not name.startswith(("vth", "leff")) or not device.length_m:
            return
        width = f"W {quantity(device.width_m, 'm')}" if device.width_m else ""
        label = ", ".join(filter(None, (f"{device.polarity}MOS", width, condition)))
        places = self._found.setdefault(name, {}).setdefault(label, {})
        upright = device.sign * value if name.startswith("vth") else value
        places.setdefault(device.length_m, []).append(upright)

    def panels(self) -> list[Panel]:
        """Leff first. A threshold needs two lengths, and Leff has its drawn length to go by."""
        panels: list[Panel] = []
        for name, series in sorted(self._found.items()):
            kept = [(k, p) for k, p in series.items() if len(p) > 1 or name.startswith("leff")]
            if kept:
                panels.append(partial(_against_length, dict(kept[:MOST_SERIES]), name))
        return panels
