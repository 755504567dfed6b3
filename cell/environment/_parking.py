"""`cell park`: as much of the way to the parking values as is safe, whatever is latched.

Each step returns what it could not do.
"""

import asyncio
from collections.abc import Awaitable, Callable, Collection

from cell._errors import CellError, FaultError
from cell.environment._coil import Coil
from cell.environment._plate import HotPlate
from cell.environment._ramp_down import RampDown
from cell.environment._stage import TRIPS, Stage, Wait
from firmware_bridge import InstrumentError

_PATIENCE_S = 60.0  # real time, for a link or a supply to come back
_LOOK_S = 0.25


async def park_stage(
    stage: Stage,
    coil: Coil | None,
    ramp_down: RampDown | None,
    lift: Callable[[], Awaitable[None]],
    latched: Collection[str],
) -> str | None:
    park_k = stage.thermal.park
    try:
        await lift()
    except (CellError, InstrumentError) as error:
        here_k = stage.temperature_k
        if park_k is not None and (here_k is None or abs(park_k - here_k) > stage.leeway_k):
            return f"the stage is not parked: {error}"
    if park_k is None:
        return None
    for trip in (code for code in latched if code in TRIPS):
        return f"the stage is not parked: nothing heats it after `{trip}` until `cell reset`"
    if not _field_allows(coil, park_k):
        await await_ramp_down(ramp_down)
    if not _field_allows(coil, park_k):
        return f"the stage is not parked: the coil may carry more than is allowed at {park_k:g} K"
    deadline = _now() + _PATIENCE_S
    while True:
        try:
            await _settle(stage, park_k)
        except FaultError as error:
            if error.code != f"{stage.name}-link" or _now() > deadline:
                return f"the stage is not parked: {error}"
        else:
            return None


async def switch_plate_off(stage: Stage | None) -> str | None:
    deadline = _now() + _PATIENCE_S
    while isinstance(stage, HotPlate):
        try:
            await stage.secure()
        except InstrumentError as error:
            if _now() > deadline:
                return f"the plate's heater is not confirmed off: {error}"
            await asyncio.sleep(_LOOK_S)
        else:
            break
    return None


async def await_ramp_down(ramp_down: RampDown | None) -> str | None:
    """Returns why the field is not down. The ramp-down is tried on regardless."""
    deadline = _now() + _PATIENCE_S
    while ramp_down and ramp_down.demanded:
        if ramp_down.hindrance is None:
            deadline = _now() + _PATIENCE_S
        elif ramp_down.dead_end or _now() > deadline:
            return f"the coil is not confirmed empty: {ramp_down.hindrance}"
        await asyncio.sleep(_LOOK_S)
    return None


async def _settle(stage: Stage, park_k: float) -> None:
    await stage.fresh()
    waiting = Wait(stage, "settle at", park_k, stage.check_healthy)
    while not (stage.settled and stage.target_k == park_k):
        # Again each time, since the safe state that any fault brings stops the stage.
        await stage.aim(park_k, stage.check_healthy)
        await waiting.next()


def _field_allows(coil: Coil | None, temperature_k: float) -> bool:
    if coil is None:
        return True
    settings = coil.settings
    most_t = settings.maximum if coil.disputed else coil.most_t
    return most_t <= settings.limit_t(temperature_k) + settings.band


def _now() -> float:
    return asyncio.get_running_loop().time()
