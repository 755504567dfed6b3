"""The path from instruments to pads. Nothing is switched until every source has read back off."""

import asyncio
import math
from collections.abc import Mapping

import numpy as np

from cell.extract import Curve
from cell.measure._bias import CV_SIDES, Bias, sign_of
from cell.measure._sources import Sources
from cell.settings._layout import Layout, Terminal
from cell.settings._station import Wiring
from cell.settings._tests import Test
from firmware_bridge.roles import CapacitanceMeter, CvSweep, Matrix, SourceMeter, Status

Routes = frozenset[tuple[int, int]]


def connected(device: Layout) -> dict[Terminal, int]:
    """The device's terminals and their pins. A body that is tied to the source counts as it."""
    pins = dict(device.pins)
    if "body" in pins and pins["body"] == pins.get("source"):
        del pins["body"]
    return pins


def cv_pins(device: Layout) -> Mapping[Terminal, int]:
    return device.array.pins if device.array else device.pins


def iv_inputs(wiring: Wiring, device: Layout) -> dict[Terminal, int | None]:
    lanes = wiring.lanes()
    return {t: lanes[t].input if t in lanes else wiring.ground for t in connected(device)}


def cv_inputs(wiring: Wiring, device: Layout, kind: str) -> dict[Terminal, int | None]:
    high, low = CV_SIDES[kind]
    sides = dict.fromkeys(high, wiring.cv_high) | dict.fromkeys(low, wiring.cv_low)
    return {terminal: sides.get(terminal, wiring.ground) for terminal in cv_pins(device)}


def _routes(inputs: Mapping[Terminal, int | None], pins: Mapping[Terminal, int]) -> Routes:
    return frozenset((number, pins[t]) for t, number in inputs.items() if number is not None)


class Fixture:
    """Connects a device and sweeps it.

    It cleans nothing up after an error or a cancel: the safe state does that, once the step has
    ended. `forget` then tells it that its memory of the hardware is void.
    """

    def __init__(
        self,
        wiring: Wiring,
        smus: Mapping[str, SourceMeter],
        meter: CapacitanceMeter | None,
        matrix: Matrix | None,
    ) -> None:
        self._wiring = wiring
        self._smus = smus
        self._meter = meter
        self._matrix = matrix
        self._sources = Sources(smus, wiring.lanes())
        self._routes: Routes | None = None
        self._live: list[SourceMeter | CapacitanceMeter] = []
        self.forget()

    def forget(self) -> None:
        self._routes = None
        self._live = [*self._smus.values(), *([self._meter] if self._meter else [])]

    async def sweep(self, device: Layout, bias: Bias) -> Curve:
        await self._route(_routes(iv_inputs(self._wiring, device), device.pins))
        self._live = list(self._smus.values())
        return await self._sources.sweep(bias, connected(device))

    async def sweep_capacitance(
        self, device: Layout, test: Test, span: tuple[float, float, int] | None = None
    ) -> Curve:
        """Run a C-V test, or only `span` of it: start, stop and points, as for nMOS."""
        assert self._meter is not None
        routes = _routes(cv_inputs(self._wiring, device, test.kind), cv_pins(device))
        if routes != self._routes and self._meter not in self._live:
            # A meter that lost power comes back with a 1 V signal, which no gate may see.
            self._live.append(self._meter)
        await self._route(routes)
        self._live = [self._meter]
        start, stop, points = span or (test.start, test.stop, test.points)
        start, stop = sign_of(device) * start + 0.0, sign_of(device) * stop + 0.0
        sweep = CvSweep(
            start, stop, points, test.frequency, test.level, test.integration, test.delay
        )
        data = await self._meter.sweep(sweep)
        capacitance, statuses = np.array(data.capacitance_f, np.float64), np.array(data.statuses)
        susceptance = 2 * math.pi * data.frequency_hz * np.maximum(np.abs(capacitance), 1e-21)
        dissipation = np.array(data.conductance_s) / susceptance
        columns = {"vg": np.array(sweep.levels()), "c": capacitance, "d": dissipation}
        bias = {"frequency": data.frequency_hz}
        return Curve(test.kind, columns, bias, suspect=statuses != Status.GOOD.value)

    async def release(self) -> None:
        """Take every source that may be on to zero and off."""
        outcomes = await asyncio.gather(*(s.off() for s in self._live), return_exceptions=True)
        for outcome in outcomes:
            if outcome is not None:
                raise outcome
        measured, self._live = self._live, []
        if measured and self._matrix is not None and self._routes:
            # This moves no relay. It raises if the matrix has lost the route, as in a power cut.
            await self._matrix.route(self._routes)

    async def disconnect(self) -> None:
        await self.release()
        await self._route(frozenset())

    async def _route(self, routes: Routes) -> None:
        if routes == self._routes:
            return
        await self.release()
        if self._matrix is not None:
            self._routes = None
            await self._matrix.route(routes)
        self._routes = routes
