"""The heater's and the magnet's branches of the safe state. They need no `connect`."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial

from cell.environment._plant import Plant
from firmware_bridge import LinkError
from firmware_bridge.roles import Activity, Magnet

__all__ = ["Plant", "secure_heater", "secure_magnet"]


async def secure_heater(plant: Plant) -> None:
    """Switch a host-driven heater off.

    A cryostat's controller is left regulating: it has its own trip, and cutting its heater would
    move the stage under probes that may still be down.
    """
    if plant.supply:
        await _twice(plant.supply.off)


async def secure_magnet(plant: Plant) -> None:
    """Hold a healthy ramp. A clamp, a quench, a run-down and the switch heater are left alone."""
    if plant.magnet:
        await _twice(partial(_hold, plant.magnet))


async def _hold(magnet: Magnet) -> None:
    reading = await magnet.read()
    if reading.activity is Activity.RAMPING and not reading.quenched:
        await magnet.hold()


async def _twice(operation: Callable[[], Awaitable[None]]) -> None:
    # The first exchange may be the one that finds the link broken, and so has it reopened.
    with suppress(LinkError):
        return await operation()
    return await operation()
