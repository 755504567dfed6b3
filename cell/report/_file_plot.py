"""`cell extract --plot`: the report's figures for saved files."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path

from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from cell._errors import InputError
from cell._text import printable
from cell.extract import Curve, Sample
from cell.extract._internal import FileResult
from cell.formats import check_target, whole_file
from cell.report._canvas import COLUMNS, Panel, drawing, fill, sheet
from cell.report._curve_plot import Subject, curve_panels, legend_room
from cell.report._fit_plot import (
    TEMPERATURE_LAWS,
    ByLength,
    draw_magnetoresistance,
    draw_temperature_law,
)
from cell.report._marks import AT_HIGH_DRAIN, Mark, mark_on
from cell.report._scale import quantity

_FORMATS = (".png", ".svg", ".pdf")
_MOST_IN_ONE_IMAGE = 20
_ROWS_PER_PAGE = 3
_REMARK_LINES = 3
_LINE_LENGTH = 175


@dataclass(frozen=True)
class _Row:
    title: str
    remarks: str
    panels: Sequence[Panel]
    legend_room: float = 0.0


def check_plot(target: Path, files: int) -> None:
    """Refuse what cannot be drawn, before the files are read."""
    suffix = target.suffix.lower()
    if suffix not in _FORMATS:
        raise InputError(f"--plot: expected a name that ends in .png, .svg or .pdf, got {target}")
    if suffix != ".pdf" and files > _MOST_IN_ONE_IMAGE:
        raise InputError(
            f"--plot: one image takes up to {_MOST_IN_ONE_IMAGE} files, and there are {files}; "
            "name a .pdf, which has pages"
        )
    check_target(target)


def write_plot(target: Path, lines: Sequence[FileResult]) -> None:
    """A row of panels for each file, then for the fits across them."""
    by_file = [(s, list(own)) for s, own in groupby(lines, lambda line: line.source) if s]
    rows = [row for sample, own in by_file for row in _file_rows(sample, own)]
    rows += _fit_rows(by_file, [line for line in lines if line.source is None])
    if not rows:
        raise InputError(f"{target}: was not written, since there is nothing to draw")
    with drawing(), whole_file(target) as file:
        if target.suffix.lower() != ".pdf":
            _page(rows).savefig(file, format=target.suffix.lower()[1:], dpi=110)
            return
        with PdfPages(file) as pages:
            for first in range(0, len(rows), _ROWS_PER_PAGE):
                pages.savefig(_page(rows[first : first + _ROWS_PER_PAGE]))


def _file_rows(sample: Sample, lines: Sequence[FileResult]) -> Iterator[_Row]:
    principal = _principal(sample.curves)
    marks: list[Mark] = []
    remarks: dict[str, list[str]] = {}
    for name, line in _chosen(lines, principal).items():
        found = line.parameters[name]
        curves = [curve for curve in line.curves if curve in sample.curves]
        marks += mark_on(curves, name, found.method.parameters[name], found.estimate)
        for remark in filter(None, (found.estimate.reason, *found.estimate.flags)):
            remarks.setdefault(remark, []).append(name)
    subject = Subject(sample.curves, sample.sign, marks, principal=principal.__contains__)
    sizes = {"W": sample.width_m, "L": sample.length_m}
    facts = [f"{name} {quantity(size, 'm')}" for name, size in sizes.items() if size]
    facts += [quantity(sample.temperature_k, "K")] if sample.temperature_k else []
    name = sample.name if len(sample.name) <= 80 else f"…{sample.name[-79:]}"
    title = f"{name}  ({', '.join([f'{sample.polarity}-type', *facts])})"
    text = "; ".join(f"{', '.join(names)}: {remark}" for remark, names in remarks.items())
    yield from _rows(title, text, curve_panels(subject), legend_room(subject))


def _principal(curves: Sequence[Curve]) -> list[Curve]:
    """Those at the least body bias; of transfer curves, only the lowest and highest drain bias."""
    chosen: list[Curve] = []
    for kind in dict.fromkeys(curve.kind for curve in curves):
        own = [curve for curve in curves if curve.kind == kind]
        least = min(_bias(curve, "vb") for curve in own)
        own = [curve for curve in own if _bias(curve, "vb") == least]
        drain = partial(_bias, name="vd")
        chosen += [min(own, key=drain), max(own, key=drain)] if kind == "transfer" else own
    return chosen


def _bias(curve: Curve, name: str) -> float:
    return abs(curve.bias.get(name, 0.0))


def _chosen(lines: Sequence[FileResult], principal: Sequence[Curve]) -> dict[str, FileResult]:
    """For each parameter, the line of the principal curve whose bias defines it."""
    leading = [line for line in lines if any(curve in principal for curve in line.curves)]
    leading.sort(key=lambda line: (abs(line.bias("vd") or 0.0), -abs(line.bias("vg") or 0.0)))
    chosen: dict[str, FileResult] = {}
    for line in leading:
        for name in line.parameters:
            if name not in chosen or name in AT_HIGH_DRAIN:
                chosen[name] = line
    return chosen


def _fit_rows(
    by_file: Sequence[tuple[Sample, Sequence[FileResult]]], fits: Sequence[FileResult]
) -> Iterator[_Row]:
    by_length = ByLength()
    for sample, lines in by_file:
        kelvin = f"{sample.temperature_k:.0f} K" if sample.temperature_k else ""
        for name, line in _chosen(lines, _principal(sample.curves)).items():
            if (value := line.parameters[name].estimate.value) is not None:
                by_length.add(name, value, sample, kelvin)
    yield from _rows("Against drawn length", "", by_length.panels())
    drawn = {sample.name for sample, _ in by_file}
    for line in fits:
        panels: list[Panel] = []
        remarks = []
        for name, found in line.parameters.items():
            estimate, unit = found.estimate, found.method.parameters[name]
            said = estimate.reason if estimate.value is None else quantity(estimate.value, unit)
            remarks.append(f"{name}: {said}")
            if name == "mu_mr" and estimate.detail:
                panels.append(partial(draw_magnetoresistance, "", [("", estimate)]))
            elif name in TEMPERATURE_LAWS and estimate.detail:
                panels.append(partial(draw_temperature_law, name, unit, estimate))
        for member in (sample for found in line.parameters.values() for sample in found.samples):
            if member.name not in drawn:
                drawn.add(member.name)
                yield from _file_rows(member, [])
        yield from _rows(f"Fit across {len(line.files)} files", "; ".join(remarks), panels)


def _rows(title: str, remarks: str, panels: Sequence[Panel], room: float = 0.0) -> Iterator[_Row]:
    for first in range(0, len(panels), COLUMNS):
        yield _Row(title, remarks, panels[first : first + COLUMNS], room)


def _page(rows: Sequence[_Row]) -> Figure:
    remarks = [
        textwrap.wrap(printable(row.remarks), _LINE_LENGTH, max_lines=_REMARK_LINES) for row in rows
    ]
    above = 0.45 + 0.15 * max(map(len, remarks))
    below = max(row.legend_room for row in rows)
    columns = max(2, *(len(row.panels) for row in rows))
    figure, places = sheet(len(rows), columns, above=above, below=below, height=2.9)
    inch = 1 / figure.get_figheight()
    for index, (row, text) in enumerate(zip(rows, remarks, strict=True)):
        top = 1 - index / len(rows) - 0.1 * inch
        figure.text(0.015, top, printable(row.title), va="top", weight="bold", size=10)
        figure.text(0.015, top - 0.2 * inch, "\n".join(text), va="top", size=8.5)
        fill(places[index * columns :][:columns], row.panels)
    return figure
