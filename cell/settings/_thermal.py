"""The station's `[thermal]` table: a cryostat with its own controller, or a hot plate."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, StrictInt, model_validator

from cell._units import Kelvin, KelvinSpan, Number, Ohms, Seconds, Settings, Watts, in_unit

Temperature = Annotated[Kelvin, Field(gt=0)]
Duration = Annotated[Seconds, Field(gt=0)]
Sensor = Annotated[str, Field(pattern=r"^[A-Za-z0-9]{1,4}$")]
_Span = Annotated[KelvinSpan, Field(gt=0)]
_Rate = Annotated[float, in_unit("K/s"), Field(gt=0)]
_Loop = Annotated[StrictInt, Field(ge=1)]
_Gain = Annotated[Number, Field(ge=0)]

_TRIP_MARGIN_K = 10.0
_ROOM_K = 300.0
_PT100_RANGE_K = (73.15, 1123.15)  # where IEC 60751 defines the curve


class Settling(Settings):
    """Settled is: ramp finished, within `band` for `dwell`, and drifting by less than `slope`."""

    band: _Span = 0.1
    slope: _Rate = 0.05 / 60
    dwell: Duration = 60.0
    timeout: Duration = 7200.0


class Gains(Settings):
    """In the controller's own convention. `range` is its heater range, 1 (low) to 3."""

    p: _Gain
    i: _Gain
    d: _Gain = 0.0
    range: Annotated[StrictInt, Field(ge=1, le=3)]


class Zone(Gains):
    up_to: Temperature


class Shield(Gains):
    """A second loop, which follows the chuck at `below` under it, as far as `maximum`."""

    sensor: Sensor = "B"
    loop: _Loop = 2
    below: Annotated[KelvinSpan, Field(ge=0)] = 10.0
    maximum: Temperature
    trip: Temperature | None = None


class Plate(Settings):
    """A heater that the host regulates. `cell tune` finds `kp`, `ti` and `td`."""

    resistance: Annotated[Ohms, Field(gt=0)]
    power: Annotated[Watts, Field(gt=0)]
    r0: Annotated[Ohms, Field(gt=0)] = 100.0
    kp: Annotated[float, in_unit("W/K"), Field(gt=0)] | None = None
    ti: Duration | None = None
    td: Annotated[Seconds, Field(ge=0)] = 0.0

    @model_validator(mode="after")
    def _gains_come_together(self) -> Self:
        if (self.kp is None) != (self.ti is None):
            raise ValueError("kp and ti go together; `cell tune` prints both")
        return self


class Protection(Settings):
    """A heater must move the stage by `rise` within `period`, and only a heater may."""

    trip: Temperature | None = None
    disagreement: _Span = 5.0
    rise: _Span = 2.0
    period: Duration | None = None
    stale: Duration = 10.0


class ThermalSettings(Settings):
    """`zones` describe a cryostat and `plate` a hot plate: a station has one of the two."""

    minimum: Temperature
    maximum: Temperature
    rate: _Rate
    park: Temperature | None = None
    lift_above: Annotated[KelvinSpan, Field(ge=0)] = 2.0
    sensor: Sensor = "A"
    check_sensor: Sensor | None = None
    loop: _Loop = 1
    zones: tuple[Zone, ...] = ()
    shield: Shield | None = None
    plate: Plate | None = None
    settling: Settling = Field(default_factory=Settling)
    protection: Protection = Field(default_factory=Protection)

    @property
    def trip_k(self) -> float:
        """The absolute limit, at which every heater goes off."""
        return self.protection.trip or self.maximum + _TRIP_MARGIN_K

    @property
    def trips_k(self) -> dict[str, float]:
        """The trip of each of `sensors`. A shield starts at room temperature, whatever it holds."""
        trips = dict.fromkeys(self.sensors, self.trip_k)
        if shield := self.shield:
            default_k = min(max(shield.maximum, _ROOM_K) + _TRIP_MARGIN_K, self.trip_k)
            trips[shield.sensor] = shield.trip or default_k
        return trips

    @property
    def period_s(self) -> float:
        """How long a heater gets to show its effect. A plate can overheat far sooner."""
        return self.protection.period or (20.0 if self.plate else 120.0)

    @property
    def sensors(self) -> tuple[str, ...]:
        """The controller's inputs that this table uses."""
        named = (self.sensor, self.check_sensor, self.shield.sensor if self.shield else None)
        return () if self.plate else tuple(name for name in named if name)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        span = f"{self.minimum:g} K to {self.maximum:g} K"
        if self.minimum >= self.maximum:
            raise ValueError(f"minimum must be below maximum, got {span}")
        if self.park is not None and not self.minimum <= self.park <= self.maximum:
            raise ValueError(f"park is {self.park:g} K, outside {span}")
        if self.trip_k <= self.maximum:
            raise ValueError(f"protection.trip must be above the maximum of {self.maximum:g} K")
        if self.settling.timeout <= self.settling.dwell:
            raise ValueError("settling.timeout must be longer than settling.dwell")
        if self.plate:
            self._check_plate()
        else:
            self._check_cryostat()
        return self

    def _check_plate(self) -> None:
        for key in ("zones", "shield", "sensor", "check_sensor", "loop"):
            if getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"{key} is for a cryostat; remove it, or the plate table")
        low, high = _PT100_RANGE_K
        if self.minimum < low or self.trip_k > high:
            raise ValueError(
                f"a platinum sensor reads from {low:g} K to {high:g} K; a bare number is in "
                'kelvin, so write "25 degC"'
            )

    def _check_cryostat(self) -> None:
        if not self.zones:
            raise ValueError("expected zones (a cryostat's gains) or a plate table (a hot plate)")
        if any(a.up_to >= b.up_to for a, b in pairwise(self.zones)):
            raise ValueError("zones must be in rising order of up_to")
        if self.zones[-1].up_to < self.maximum:
            raise ValueError(
                f"zones end at {self.zones[-1].up_to:g} K, short of the maximum of "
                f"{self.maximum:g} K"
            )
        if len(set(self.sensors)) < len(self.sensors):
            raise ValueError("sensor, check_sensor and shield.sensor must be different inputs")
        if self.shield and self.shield.trip is not None and self.shield.trip <= self.shield.maximum:
            raise ValueError(f"shield.trip must be above its maximum of {self.shield.maximum:g} K")
        if self.shield and self.shield.loop == self.loop:
            raise ValueError(f"the chuck and the shield are both on loop {self.loop}")
