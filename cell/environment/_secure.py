"""The heater's and the magnet's branches of the safe state. They need no `connect`."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial

from cell.environment._plant import Plant
from firmware_bridge import LinkError
from firmware_bridge.roles import Activity, Magnet, MagnetReading

_TELLING_A = 0.02  # more than a supply's read-back wavers
_LOOKS, _LOOK_S = 30, 0.1


async def secure_heater(plant: Plant) -> None:
    """Switch a host-driven heater off.

    A cryostat's controller is left regulating: it has its own trip, and cutting its heater would
    move the stage under probes that may still be down.
    """
    if plant.supply:
        await twice(plant.supply.off)


async def secure_magnet(plant: Plant) -> None:
    """Hold a healthy ramp away from zero. One towards zero may be a person's, or protective.

    A clamp, a quench, a run-down and the switch heater are left alone.
    """
    if plant.magnet:
        await twice(partial(_hold_rise, plant.magnet))


async def twice(operation: Callable[[], Awaitable[None]]) -> None:
    # The first exchange may be the one that finds the link broken, and so has it reopened.
    with suppress(LinkError):
        return await operation()
    return await operation()


async def _hold_rise(magnet: Magnet) -> None:
    first = reading = await magnet.read()
    for _ in range(_LOOKS):
        told = reading.target_a is not None or abs(reading.lead_a - first.lead_a) > _TELLING_A
        if told or reading.activity is not Activity.RAMPING:
            break
        await asyncio.sleep(_LOOK_S)
        reading = await magnet.read()
    if reading.activity is Activity.RAMPING and not (reading.quenched or _falls(first, reading)):
        await magnet.hold()


def _falls(first: MagnetReading, reading: MagnetReading) -> bool:
    """A target beyond zero is no way down: nobody would be there to stop it at zero."""
    if reading.target_a is None:
        return abs(reading.lead_a) < abs(first.lead_a)
    low_a, high_a = sorted((0.0, reading.lead_a))
    return low_a - _TELLING_A <= reading.target_a <= high_a + _TELLING_A
