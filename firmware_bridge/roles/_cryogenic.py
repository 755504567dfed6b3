"""The roles that set the device's temperature and field."""

import enum
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from firmware_bridge.roles._instrument import Instrument


@dataclass(frozen=True)
class ThermalLimits:
    """`sensors` maps each input in use to its trip temperature, `loops` a heater to its input.

    `needed_k` is how warm an input must be able to get. A stored trip below that is a conflict.
    """

    sensors: Mapping[str, float]
    loops: Mapping[int, str]
    needed_k: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Tuning:
    """Gains in the controller's own convention, and its heater range from 1 (low) to 3."""

    p: float
    i: float
    d: float
    range: int


@dataclass(frozen=True)
class HeaterReading:
    """`fraction` is the share of the present range's power. `setpoint_k` moves during a ramp."""

    on: bool
    fraction: float
    setpoint_k: float
    ramping: bool
    fault: str | None = None


@dataclass(frozen=True)
class ThermalReading:
    """Each input is in `temperatures_k`, or else in `sensor_faults` with what is wrong.

    `restarted` tells, once, that the controller has lost power and with it its settings.
    """

    temperatures_k: Mapping[str, float]
    sensor_faults: Mapping[str, str]
    heaters: Mapping[int, HeaterReading]
    restarted: bool = False


class Thermostat(Instrument, Protocol):
    inputs: tuple[str, ...]
    loops: tuple[int, ...]

    async def protect(self, limits: ThermalLimits) -> None:
        """Set the trips and assign the loops, and read them back. A running loop keeps running.

        A stored limit is never raised. A conflict is refused last, so that `read` still works.
        """

    async def read(self) -> ThermalReading:
        """Read the inputs and loops given to `protect`, in as few exchanges as it can.

        A controller with no ramp of its own has its setpoint stepped here.
        """

    async def tune(self, loop: int, tuning: Tuning) -> None:
        """Change gains and range. A heater that is off stays off."""

    async def regulate(self, loop: int, target_k: float, rate_k_per_s: float) -> None:
        """Switch the heater on as last tuned, and ramp from the present temperature."""

    async def off(self) -> None:
        """Switch every heater off, and read that back. Needs no `connect`."""


class Activity(enum.Enum):
    HOLDING = "holding"
    RAMPING = "ramping"
    CLAMPED = "clamped"
    RUNNING_DOWN = "running down"  # by the supply's own protection, not by the host


@dataclass(frozen=True)
class MagnetLimits:
    current_a: float
    voltage_v: float
    rate_a_per_s: float  # the fastest that the coil may ramp
    lead_rate_a_per_s: float  # the fastest that the leads may ramp, with the switch cold
    tesla_per_ampere: float
    inductance_h: float
    has_switch: bool
    rates: tuple[tuple[float, float], ...] = ()  # the coil's bands: (up to A, A/s), ascending


@dataclass(frozen=True)
class MagnetReading:
    """`heater_on` is None with no switch fitted, and `switching` is the supply's own wait.

    `stored_a` is the supply's memory of the coil's current while the heater is off. It is no
    measurement, and None where the supply does not know.

    `target_a` is where the present ramp or run-down is heading, whoever began it: None at rest,
    or where that is not known. A `warning` is trouble that still lets the supply ramp down.
    `restarted` tells, once, that the supply has lost power. Not every supply can tell.
    """

    lead_a: float
    voltage_v: float
    activity: Activity
    heater_on: bool | None
    switching: bool
    stored_a: float | None
    quenched: bool
    fault: str | None = None
    target_a: float | None = None
    warning: str | None = None
    restarted: bool = False


class Magnet(Instrument, Protocol):
    async def protect(self, limits: MagnetLimits) -> None:
        """Tighten those limits that the supply takes, check the rest, and read back.

        A stored limit is never raised. After a conflict is refused, `ramp` still lowers the field.
        It moves no current, stops no ramp, lifts no clamp and leaves the switch heater alone.
        """

    async def read(self) -> MagnetReading:
        """Needs no `connect`, and changes nothing."""

    async def ramp(self, target_a: float, rate_a_per_s: float) -> float | None:
        """Read back target and rate, then start. Refuses when clamped, quenched or running down.

        It may return the rate that the supply's stored limits leave, which can be slower. On the
        way down, a supply with a table of rates may take each band at the station's rate for it.
        """

    async def hold(self) -> None:
        """Stop a ramp and read that back. Leaves a clamp, a quench and a run-down alone.

        Needs no `connect`.
        """

    async def set_heater(self, on: bool) -> None:
        """Switch the persistent switch's heater, never past the supply's own check; read back."""

    async def reset(self) -> None:
        """On the operator's word only: clear a quench or lift a clamp, at zero current."""


@dataclass(frozen=True)
class SupplyReading:
    on: bool
    voltage_v: float
    current_a: float


class PowerSupply(Instrument, Protocol):
    """Feeds a heater that the host regulates."""

    async def protect(self, voltage_v: float, current_a: float) -> None:
        """Tighten the over-voltage trip and the current limit, and read them back."""

    async def drive(self, voltage_v: float) -> SupplyReading:
        """Set the voltage with the output on, and measure, in one exchange."""

    async def off(self) -> None:
        """Zero the output, switch it off and read that back. Needs no `connect`."""


class Ohmmeter(Instrument, Protocol):
    async def resistance(self) -> float:
        """One four-wire reading in ohms, well within 0.1 s. An open circuit is infinity."""
