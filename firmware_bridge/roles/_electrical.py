"""The roles between the host and the device's pads."""

import enum
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Literal, Protocol

from firmware_bridge.roles._instrument import Instrument


class Status(enum.IntEnum):
    """The worst that an instrument says of one point."""

    GOOD = 0
    COMPLIANCE = 1  # this channel, or another of the same instrument, was at its limit
    SUSPECT = 2  # overflow, oscillation, an unbalanced bridge: the value means nothing


def _levels(start: float, stop: float, points: int) -> list[float]:
    step = (stop - start) / max(points - 1, 1)
    return [round(start + step * index, 15) for index in range(points)]


@dataclass(frozen=True)
class Source:
    """What a channel forces. `compliance` limits the magnitude of the other quantity."""

    level: float
    compliance: float
    mode: Literal["voltage", "current"] = "voltage"


@dataclass(frozen=True)
class Sweep:
    """A linear staircase of the `swept` channel, from its level in `sources` to `stop`.

    One point is a spot measurement at those levels. `delay_s` precedes each measurement.
    """

    sources: Mapping[int, Source]
    swept: int
    stop: float
    points: int
    measured: tuple[int, ...]
    nplc: float = 1.0
    delay_s: float = 0.0

    def levels(self) -> list[float]:
        return _levels(self.sources[self.swept].level, self.stop, self.points)


@dataclass(frozen=True)
class Trace:
    """A channel's readings: amperes into the device if it forces voltage, and otherwise volts."""

    values: Sequence[float]
    statuses: Sequence[Status]


@dataclass(frozen=True)
class SourceAbilities:
    channels: tuple[int, ...]
    max_voltage_v: float
    max_current_a: float
    max_points: int


class SourceMeter(Instrument, Protocol):
    abilities: SourceAbilities  # known without a connection; `connect` may narrow it

    async def sweep(self, sweep: Sweep) -> Mapping[int, Trace]:
        """Force, step and measure; give one reading per point for each measured channel.

        Compliances are confirmed before an output goes on. Outputs stay on afterwards, so a
        search can go on from there; channels that `sources` leaves out go off.
        """

    async def off(self) -> None:
        """Abort any sweep, zero and open every output, and read that back. Needs no `connect`."""


@dataclass(frozen=True)
class CvSweep:
    start_v: float
    stop_v: float
    points: int
    frequency_hz: float
    level_v: float
    integration: Literal["short", "medium", "long"] = "medium"
    delay_s: float = 0.0

    def levels(self) -> list[float]:
        return _levels(self.start_v, self.stop_v, self.points)


@dataclass(frozen=True)
class CvData:
    """Parallel capacitance and conductance per point, at the frequency that the meter chose."""

    capacitance_f: Sequence[float]
    conductance_s: Sequence[float]
    statuses: Sequence[Status]
    frequency_hz: float


@dataclass(frozen=True)
class CapacitanceAbilities:
    max_bias_v: float
    min_frequency_hz: float
    max_frequency_hz: float
    max_level_v: float


class CapacitanceMeter(Instrument, Protocol):
    abilities: CapacitanceAbilities  # known without a connection; `connect` may narrow it

    async def sweep(self, sweep: CvSweep) -> CvData:
        """Step the bias and measure, in as many lists as the meter needs. The bias stays on."""

    async def correct(self, standard: Literal["open", "short"], frequency_hz: float) -> None:
        """Measure the fixture as it now stands, and apply that correction from here on."""

    async def off(self) -> None:
        """Abort, take the bias to zero and off, make the test signal harmless, and read back.

        Needs no `connect`.
        """


class Matrix(Instrument, Protocol):
    inputs: int
    outputs: int

    async def route(self, crosspoints: Set[tuple[int, int]]) -> None:
        """Close exactly these (input, output) pairs, counted from 1, and read them back.

        The empty set opens all, and needs no `connect`.
        """


class Prober(Instrument, Protocol):
    async def separate(self) -> None:
        """Lift the probes, after any move in progress. Needs no `connect`."""

    async def move(self, die: tuple[int, int], site: int) -> None:
        """With the probes up, go to an absolute position, confirm it, and stay up."""

    async def contact(self) -> None:
        """Land the probes."""
