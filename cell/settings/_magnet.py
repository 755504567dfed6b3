"""The station's `[magnet]` table. What only the magnet's data sheet can say has no default."""

import math
from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, StrictBool, model_validator

from cell._units import Amperes, KelvinSpan, Seconds, Settings, Tesla, Volts, in_unit
from cell.settings._thermal import Duration, Sensor, Temperature, ThermalSettings

_Field = Annotated[Tesla, Field(gt=0)]


class RateBand(Settings):
    up_to: _Field
    rate: Annotated[float, in_unit("T/s"), Field(gt=0)]


class FieldLimit(Settings):
    up_to: Temperature
    field: Annotated[Tesla, Field(ge=0)]


class Switch(Settings):
    """With `persistent`, measurements are made with the switch cold and the leads at zero."""

    heat: Duration
    cool: Duration
    lead_rate: Annotated[float, in_unit("A/s"), Field(gt=0)] = 0.5
    match: Annotated[Amperes, Field(gt=0, le=1)] = 0.05
    persistent: StrictBool = False


class CoilInterlock(Settings):
    """The coil's thermometer, on an input of the temperature controller.

    A rise by `jump` within a few seconds is a quench. At `trip` the controller cuts its heaters.
    """

    sensor: Sensor
    pause_above: Temperature
    ramp_down_above: Temperature
    jump: Annotated[KelvinSpan, Field(gt=0)] = 0.5
    trip: Temperature | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.pause_above >= self.ramp_down_above:
            raise ValueError("pause_above must be below ramp_down_above")
        if self.trip is not None and self.trip <= self.ramp_down_above:
            raise ValueError("trip must be above ramp_down_above")
        return self


class MagnetSettings(Settings):
    """Bands apply to the field's magnitude. Above the last of `field_limits` there is no field."""

    maximum: _Field
    tesla_per_ampere: Annotated[float, in_unit("T/A"), Field(gt=0)]
    inductance: Annotated[float, in_unit("H"), Field(gt=0)]
    voltage_limit: Annotated[Volts, Field(gt=0)]
    rates: Annotated[tuple[RateBand, ...], Field(min_length=1)]
    field_limits: tuple[FieldLimit, ...] = ()
    park: Tesla = 0.0
    lift_probes: StrictBool = True
    band: _Field = 0.002
    dwell: Annotated[Seconds, Field(ge=0)] = 10.0
    unwatched: Duration = 120.0
    switch: Switch | None = None
    coil: CoilInterlock | None = None

    @property
    def band_a(self) -> float:
        return self.band / self.tesla_per_ampere

    def limit_t(self, temperature_k: float) -> float:
        """The largest field allowed with the sample at this temperature."""
        if not self.field_limits:
            return self.maximum
        return next((row.field for row in self.field_limits if temperature_k <= row.up_to), 0.0)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key, rows in (("rates", self.rates), ("field_limits", self.field_limits)):
            if any(a >= b for a, b in pairwise(row.up_to for row in rows)):
                raise ValueError(f"{key} must be in rising order of up_to")
        if self.rates[-1].up_to < self.maximum:
            raise ValueError(
                f"rates end at {self.rates[-1].up_to:g} T, short of the maximum of "
                f"{self.maximum:g} T"
            )
        for band in self.rates:
            volts = self.inductance * band.rate / self.tesla_per_ampere
            if volts > self.voltage_limit and not math.isclose(volts, self.voltage_limit):
                raise ValueError(
                    f"{band.rate * 60:g} T/min takes {volts:.3g} V across {self.inductance:g} H, "
                    f"above the voltage_limit of {self.voltage_limit:g} V; a bare number is in "
                    'T/s, so write "0.2 T/min"'
                )
        fields = [row.field for row in self.field_limits]
        if any(a < b for a, b in pairwise([self.maximum, *fields])):
            raise ValueError("field_limits must not exceed the maximum, nor rise with temperature")
        if abs(self.park) > self.maximum:
            raise ValueError(f"park is {self.park:g} T, above the maximum of {self.maximum:g} T")
        return self


def check_tables(thermal: ThermalSettings | None, magnet: MagnetSettings | None) -> None:
    """Raise `ValueError` where the two tables do not fit together."""
    if magnet is None:
        return
    if magnet.field_limits and thermal is None:
        raise ValueError("magnet.field_limits needs a [thermal] table to tell the temperature")
    if magnet.coil and (thermal is None or thermal.plate):
        raise ValueError("magnet.coil needs a cryostat, whose controller reads its sensor")
    if magnet.coil and thermal and magnet.coil.sensor in thermal.sensors:
        raise ValueError(f"magnet.coil.sensor {magnet.coil.sensor} is also used in [thermal]")
    if thermal and abs(magnet.park) > magnet.limit_t(parked_k := thermal.park or thermal.maximum):
        raise ValueError(f"magnet.park breaks magnet.field_limits at {parked_k:g} K")
