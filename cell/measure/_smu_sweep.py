"""One sweep on the station's SMUs. One instrument times it; across several, the host steps."""

from collections.abc import Mapping

from cell.kinds import IvBias
from cell.measure._readings import Reading, Readings
from cell.settings import Cable
from firmware_bridge.roles import SourceMeter, Sweep, Trace

Smus = Mapping[str, SourceMeter]
Cables = Mapping[str, Cable]


async def sweep_smus(smus: Smus, cables: Cables, bias: IvBias) -> Readings:
    """Sweep the device that has these cables on its terminals. The outputs stay on."""
    leader = cables[bias.swept].smu
    others = sorted({cable.smu for cable in cables.values()} - {leader})
    whole = _part(bias, cables, leader)
    if others:
        traces = await _step({n: smus[n] for n in (leader, *others)}, cables, bias, whole.levels())
    else:
        traces = _by_terminal(await smus[leader].sweep(whole), cables, leader)
    read = {name: traces[t].values for t, name in bias.columns.items() if t in traces}
    axis = [bias.axis_sign * level + 0.0 for level in whole.levels()]
    rows = zip(axis, *read.values(), strict=True)
    statuses = zip(*(trace.statuses for trace in traces.values()), strict=True)
    points = [
        Reading(dict(zip((bias.axis, *read), row, strict=True)), status)
        for row, status in zip(rows, statuses, strict=True)
    ]
    return Readings(bias.kind, bias.fixed, points)


async def _step(smus: Smus, cables: Cables, bias: IvBias, levels: list[float]) -> dict[str, Trace]:
    points: list[dict[str, Trace]] = []
    # The first pass only brings every unit to its bias; its readings are not of the device.
    for level in (levels[0], *levels):
        spot = bias.over(level, level, 1)
        points.append({})
        for name, smu in smus.items():
            points[-1] |= _by_terminal(await smu.sweep(_part(spot, cables, name)), cables, name)
    return {
        terminal: Trace(
            [point[terminal].values[0] for point in points[1:]],
            [point[terminal].statuses[0] for point in points[1:]],
        )
        for terminal in points[0]
    }


def _by_terminal(traces: Mapping[int, Trace], cables: Cables, smu: str) -> dict[str, Trace]:
    return {t: traces[c.channel] for t, c in cables.items() if c.smu == smu and c.channel in traces}


def _part(bias: IvBias, cables: Cables, smu: str) -> Sweep:
    """One instrument's share of a sweep. Each measures something, so its compliance is known."""
    channels = {terminal: cable.channel for terminal, cable in cables.items() if cable.smu == smu}
    sources = {channel: bias.sources.get(t, bias.rest) for t, channel in channels.items()}
    measured = tuple(channels[t] for t in bias.columns if t in channels) or tuple(sources)
    if bias.swept in channels:
        swept, stop, points = channels[bias.swept], bias.stop, bias.points
    else:
        swept, stop, points = measured[0], sources[measured[0]].level, 1
    return Sweep(sources, swept, stop, points, measured, bias.nplc, bias.delay_s)
