"""The station's SMU channels, addressed by the terminal that each one drives."""

from collections.abc import Collection, Mapping

from cell.measure._bias import Bias
from cell.measure._readings import Reading, Readings
from cell.settings import Cable, Terminal
from firmware_bridge.roles import SourceMeter, Sweep, Trace


class Sources:
    """One instrument times its own sweep. Across several, the host steps point by point."""

    def __init__(self, units: Mapping[str, SourceMeter], cables: Mapping[Terminal, Cable]) -> None:
        self._units = units
        self._cables = cables

    async def sweep(self, bias: Bias, terminals: Collection[Terminal]) -> Readings:
        """Sweep the device that is connected by these terminals. The outputs stay on."""
        cables = {t: cable for t, cable in self._cables.items() if t in terminals}
        leader = cables[bias.swept].smu
        others = sorted({cable.smu for cable in cables.values()} - {leader})
        whole = _part(bias, cables, leader)
        if others:
            traces = await self._step(bias, cables, [leader, *others], whole.levels())
        else:
            traces = await self._measure(leader, whole, cables)
        read = {name: traces[t].values for t, name in bias.columns.items() if t in traces}
        axis = [bias.axis_sign * level + 0.0 for level in whole.levels()]
        rows = zip(axis, *read.values(), strict=True)
        statuses = zip(*(trace.statuses for trace in traces.values()), strict=True)
        points = [
            Reading(dict(zip((bias.axis, *read), row, strict=True)), status)
            for row, status in zip(rows, statuses, strict=True)
        ]
        return Readings(bias.kind, bias.fixed, points)

    async def _measure(
        self, unit: str, sweep: Sweep, cables: Mapping[Terminal, Cable]
    ) -> dict[Terminal, Trace]:
        traces = await self._units[unit].sweep(sweep)
        return {
            terminal: traces[cable.channel]
            for terminal, cable in cables.items()
            if cable.smu == unit and cable.channel in traces
        }

    async def _step(
        self, bias: Bias, cables: Mapping[Terminal, Cable], units: list[str], levels: list[float]
    ) -> dict[Terminal, Trace]:
        points: list[dict[Terminal, Trace]] = []
        # The first pass only brings every unit to its bias; its readings are not of the device.
        for level in (levels[0], *levels):
            spot = bias.over(level, level, 1)
            points.append({})
            for unit in units:
                points[-1] |= await self._measure(unit, _part(spot, cables, unit), cables)
        return {
            terminal: Trace(
                [point[terminal].values[0] for point in points[1:]],
                [point[terminal].statuses[0] for point in points[1:]],
            )
            for terminal in points[0]
        }


def _part(bias: Bias, cables: Mapping[Terminal, Cable], unit: str) -> Sweep:
    """One instrument's share of a sweep. Each measures something, so its compliance is known."""
    channels = {terminal: cable.channel for terminal, cable in cables.items() if cable.smu == unit}
    sources = {channel: bias.sources[terminal] for terminal, channel in channels.items()}
    measured = tuple(channels[t] for t in bias.columns if t in channels) or tuple(sources)
    if bias.swept in channels:
        swept, stop, points = channels[bias.swept], bias.stop, bias.points
    else:
        swept, stop, points = measured[0], sources[measured[0]].level, 1
    return Sweep(sources, swept, stop, points, measured, bias.nplc, bias.delay_s)
