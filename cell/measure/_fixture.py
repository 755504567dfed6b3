"""The path from instruments to pads. Nothing is switched until every source has read back off."""

import asyncio
import math
from collections.abc import Mapping

from cell.measure._bias import CV_SIDES, Bias, sign_of
from cell.measure._readings import Reading, Readings
from cell.measure._sources import Sources
from cell.settings import Layout, Terminal, Test, Wiring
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
    cables = wiring.cables()
    return {t: cables[t].input if t in cables else wiring.ground for t in connected(device)}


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
        self._sources = Sources(smus, wiring.cables())
        self._routes: Routes | None = None
        self._joined: tuple[Layout, str | None] | None = None
        self._live: list[SourceMeter | CapacitanceMeter] = []
        self.forget()

    def forget(self) -> None:
        self._routes = self._joined = None
        self._live = [*self._smus.values(), *([self._meter] if self._meter else [])]

    async def sweep(self, device: Layout, bias: Bias) -> Readings:
        await self._connect(device, None)
        self._live = list(self._smus.values())
        return await self._sources.sweep(bias, connected(device))

    async def sweep_capacitance(
        self, device: Layout, test: Test, span: tuple[float, float, int] | None = None
    ) -> Readings:
        """Run a C-V test, or only `span` of it: start, stop and points, as for nMOS."""
        assert self._meter is not None
        await self._connect(device, test.kind)
        self._live = [self._meter]
        start, stop, points = span or (test.start, test.stop, test.points)
        start, stop = sign_of(device) * start + 0.0, sign_of(device) * stop + 0.0
        sweep = CvSweep(
            start, stop, points, test.frequency, test.level, test.integration, test.delay
        )
        data = await self._meter.sweep(sweep)
        omega = math.tau * data.frequency_hz or math.nan
        readings = [
            # A meter has no compliance, so whatever it flags is suspect.
            Reading(
                {"vg": vg, "c": c, "d": g / (omega * max(abs(c), 1e-21))},
                [Status.SUSPECT if status else Status.GOOD],
            )
            for vg, c, g, status in zip(
                sweep.levels(), data.capacitance_f, data.conductance_s, data.statuses, strict=True
            )
        ]
        return Readings(test.kind, {"frequency": data.frequency_hz}, readings)

    async def release(self) -> None:
        """Take every source that may be on to zero and off."""
        if await self._switch_off() and self._matrix is not None and self._routes:
            # This moves no relay. It raises if the matrix has lost the route, as in a power cut.
            await self._matrix.route(self._routes)

    async def disconnect(self) -> None:
        await self.release()
        await self._route(frozenset())

    async def _switch_off(self) -> bool:
        """Whether any source may have been on."""
        if len(self._live) == 1:
            # In place, so that its first message goes out before any other task runs.
            await self._live[0].off()
        else:
            offs = (source.off() for source in self._live)
            for outcome in await asyncio.gather(*offs, return_exceptions=True):
                if outcome is not None:
                    raise outcome
        live, self._live = self._live, []
        return bool(live)

    async def _connect(self, device: Layout, cv_kind: str | None) -> None:
        """Route the device to the SMUs, or to the meter for a kind of C-V test."""
        if self._joined is not None and self._joined[0] is device and self._joined[1] == cv_kind:
            return
        if cv_kind is None:
            routes = _routes(iv_inputs(self._wiring, device), device.pins)
        else:
            routes = _routes(cv_inputs(self._wiring, device, cv_kind), cv_pins(device))
            if routes != self._routes and self._meter and self._meter not in self._live:
                # A meter that lost power comes back with a 1 V signal, which no gate may see.
                self._live.append(self._meter)
        await self._route(routes)
        self._joined = device, cv_kind

    async def _route(self, routes: Routes) -> None:
        if routes == self._routes:
            return
        self._joined = None
        await self.release()
        if self._matrix is not None:
            self._routes = None
            await self._matrix.route(routes)
        self._routes = routes
