"""What the station's tables allow, and how a field ramp is laid out within them."""

import math
from dataclasses import dataclass
from itertools import pairwise

from cell._errors import FaultError
from cell.environment._stage import Stage
from cell.settings import MagnetSettings, ThermalSettings
from firmware_bridge.roles import MagnetLimits

LIMIT_MARGIN_K = 0.5
"""A stage held right at the edge of a field limit reads a little to either side of it."""

_INDUCTIVE_SHARE = 0.9  # of the voltage limit; the rest is for the leads' resistance


def check_temperature(thermal: ThermalSettings | None, temperature_k: float) -> None:
    if thermal is None:
        raise ValueError(f"{temperature_k:g} K needs a [thermal] table in the station")
    if not thermal.minimum <= temperature_k <= thermal.maximum:
        raise ValueError(
            f"{temperature_k:g} K is outside the station's thermal.minimum and thermal.maximum, "
            f"{thermal.minimum:g} K to {thermal.maximum:g} K"
        )


def check_condition(
    thermal: ThermalSettings | None,
    magnet: MagnetSettings | None,
    temperature_k: float | None,
    field_t: float | None,
) -> None:
    """Raise `ValueError`, naming the limit, for a condition that the station does not allow."""
    if temperature_k is not None:
        check_temperature(thermal, temperature_k)
        if thermal and thermal.plate and thermal.plate.kp is None:
            raise ValueError("thermal.plate has no gains yet; `cell tune` finds them")
    if not field_t:
        return
    if magnet is None:
        raise ValueError(f"{field_t:g} T needs a [magnet] table in the station")
    if not abs(field_t) <= magnet.maximum:
        raise ValueError(
            f"{field_t:g} T is beyond the station's magnet.maximum of {magnet.maximum:g} T"
        )
    if temperature_k is not None and abs(field_t) > (limit_t := magnet.limit_t(temperature_k)):
        raise ValueError(
            f"{field_t:g} T at {temperature_k:g} K breaks the station's magnet.field_limits, "
            f"which allow {f'{limit_t:g} T' if limit_t else 'no field'} at that temperature"
        )


def permit(
    stage: Stage | None,
    magnet: MagnetSettings | None,
    temperature_k: float | None,
    field_t: float | None,
    now_t: float,
) -> None:
    """Check the condition that results, with what is left as it is filled in."""
    try:
        check_condition(stage.thermal if stage else None, magnet, temperature_k, field_t)
    except ValueError as error:
        raise FaultError("limit", str(error)) from error
    if magnet is None or stage is None:
        return
    if temperature_k is None:
        reading = stage.reading
        temperature_k = max(reading.temperature_k or 0, reading.setpoint_k or 0)
        temperature_k -= LIMIT_MARGIN_K / 2
    result_t = abs(now_t) - magnet.band if field_t is None else abs(field_t)
    if result_t > magnet.limit_t(temperature_k):
        raise FaultError(
            "limit",
            f"{result_t:.2f} T at {temperature_k:.0f} K breaks the station's "
            "magnet.field_limits; give the recipe both a temperature and a field",
        )


@dataclass(frozen=True)
class Leg:
    """A stretch of a ramp at one rate, which is safe to finish with no host."""

    end_a: float
    rate_a_per_s: float


def coil_rate(magnet: MagnetSettings, field_t: float) -> float:
    """The amperes per second allowed at a field."""
    band = next((b for b in magnet.rates if abs(field_t) <= b.up_to), magnet.rates[-1])
    by_voltage = _INDUCTIVE_SHARE * magnet.voltage_limit / magnet.inductance
    return min(band.rate / magnet.tesla_per_ampere, by_voltage)


def magnet_limits(magnet: MagnetSettings) -> MagnetLimits:
    fastest = max(coil_rate(magnet, band.up_to) for band in magnet.rates)
    return MagnetLimits(
        current_a=magnet.maximum / magnet.tesla_per_ampere,
        voltage_v=magnet.voltage_limit,
        rate_a_per_s=fastest,
        lead_rate_a_per_s=magnet.switch.lead_rate if magnet.switch else fastest,
        tesla_per_ampere=magnet.tesla_per_ampere,
        inductance_h=magnet.inductance,
        has_switch=magnet.switch is not None,
        rates=tuple(
            (band.up_to / magnet.tesla_per_ampere, coil_rate(magnet, band.up_to))
            for band in magnet.rates
        ),
    )


def legs(magnet: MagnetSettings, from_t: float, to_t: float) -> list[Leg]:
    """Split a ramp at zero and at each band edge, on both sides of zero."""
    edges = {0.0, *(sign * band.up_to for band in magnet.rates for sign in (1, -1))}
    low, high = sorted((from_t, to_t))
    crossed = sorted(edge for edge in edges if low + magnet.band < edge < high - magnet.band)
    stops = [from_t, *(crossed if from_t < to_t else reversed(crossed)), to_t]
    return [
        Leg(end / magnet.tesla_per_ampere, coil_rate(magnet, (start + end) / 2))
        for start, end in pairwise(stops)
    ]


def field_change_s(magnet: MagnetSettings, from_t: float, to_t: float) -> float:
    if math.isclose(from_t, to_t, abs_tol=magnet.band):
        return 0.0
    seconds, at_a = magnet.dwell, from_t / magnet.tesla_per_ampere
    for leg in legs(magnet, from_t, to_t):
        seconds += abs(leg.end_a - at_a) / leg.rate_a_per_s
        at_a = leg.end_a
    if (switch := magnet.switch) and switch.persistent:
        leads_a = (abs(from_t) + abs(to_t)) / magnet.tesla_per_ampere
        seconds += switch.heat + switch.cool + leads_a / switch.lead_rate
    return seconds


def temperature_change_s(thermal: ThermalSettings, from_k: float, to_k: float) -> float:
    if math.isclose(from_k, to_k, abs_tol=thermal.settling.band):
        return 0.0
    # The approach to the band takes about as long as the dwell in it.
    return abs(to_k - from_k) / thermal.rate + 2 * thermal.settling.dwell
