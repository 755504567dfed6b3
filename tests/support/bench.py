"""Real drivers on the twin, with no cell above them."""

from contextlib import AsyncExitStack, asynccontextmanager

from firmware_bridge._internal import Cables, Clock, make_drivers
from firmware_bridge.sim import Twin


@asynccontextmanager
async def rig(connections, spec, *, sockets=False, speed=1.0):
    """Yield (twin, drivers by name). Links are in memory, or real ones to loopback `sockets`."""
    clock = Clock(speed)
    twin = Twin(connections, spec, clock)
    async with AsyncExitStack() as stack:
        await stack.enter_async_context(twin.running())
        if sockets:
            await stack.enter_async_context(twin.listening())
        drivers = make_drivers(connections, clock, Cables() if sockets else twin.transport)
        for driver in drivers.values():
            stack.push_async_callback(driver.close)
        yield twin, drivers
