"""The safe state: the one way out, for every ending."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from functools import partial
from typing import Any, TypeVar

from cell.environment import Plant, secure_heater, secure_magnet
from cell.instruments import Instruments, retried

SOURCE_DEADLINE_S = 30.0
PROBER_DEADLINE_S = 90.0
_RETRY_S = 0.5
_T = TypeVar("_T")
Action = Callable[[], Awaitable[object]]
Branch = Callable[[], Awaitable[list[str]]]


async def make_safe(
    instruments: Instruments, heater: Action | None, magnet: Action | None
) -> list[str]:
    """Run the three branches at once, and return what could not be confirmed.

    A cancel does not interrupt it, and an instrument that is dead holds up only its own branch.
    """

    async def branches() -> list[str]:
        climate, pads = await asyncio.gather(_climate(heater, magnet), make_pads_safe(instruments))
        return climate + pads

    return await uninterrupted(branches())


async def insist_on_safe(
    instruments: Instruments, heater: Action | None, magnet: Action | None
) -> None:
    """Try each branch until it is confirmed, or this is cancelled."""
    await asyncio.gather(
        _until_confirmed(partial(_climate, heater, None)),
        _until_confirmed(partial(_climate, None, magnet)),
        insist_on_pads(instruments),
    )


async def insist_on_pads(instruments: Instruments) -> None:
    """Each source is tried by itself, so that one that stays away holds up none that returns."""

    async def whole() -> list[str]:
        await asyncio.gather(*map(_until_confirmed, _switch_offs(instruments)))
        # A source that went off long ago may have lost power since, and come back on.
        return await make_pads_safe(instruments)

    await _until_confirmed(whole)


async def _until_confirmed(branch: Branch) -> None:
    while await branch():
        await asyncio.sleep(_RETRY_S)


async def make_safe_alone(instruments: Instruments) -> list[str]:
    """The same with no daemon, as the guard and `cell safe` take it."""
    return await make_safe(instruments, *_unsupervised(instruments.plant))


async def make_climate_safe(plant: Plant) -> list[str]:
    """Only the heater's and the magnet's branches, before supervision has begun."""
    return await _climate(*_unsupervised(plant))


def _unsupervised(plant: Plant) -> tuple[Action, Action]:
    return partial(secure_heater, plant), partial(secure_magnet, plant)


async def _climate(heater: Action | None, magnet: Action | None) -> list[str]:
    off, held = await asyncio.gather(
        _attempt("the heater is not confirmed off", heater, SOURCE_DEADLINE_S),
        _attempt("the magnet is not confirmed held", magnet, SOURCE_DEADLINE_S),
    )
    return off + held


async def make_pads_safe(instruments: Instruments) -> list[str]:
    """Sources off; only when all read back so, the matrix open and the probes up."""
    found = await asyncio.gather(*(off() for off in _switch_offs(instruments)))
    if problems := [problem for problems in found for problem in problems]:
        return problems
    matrix, prober = instruments.matrix, instruments.prober
    opened, lifted = await asyncio.gather(
        _attempt(
            "the matrix is not confirmed open",
            (lambda: matrix.route(frozenset())) if matrix else None,
            SOURCE_DEADLINE_S,
        ),
        _attempt(
            "the probes are not confirmed up",
            prober.separate if prober else None,
            PROBER_DEADLINE_S,
        ),
    )
    return opened + lifted


def _switch_offs(instruments: Instruments) -> list[Branch]:
    sources = (s for s in (*instruments.smus.values(), instruments.meter) if s is not None)
    otherwise = "a source is not confirmed off"
    return [partial(_attempt, otherwise, source.off, SOURCE_DEADLINE_S) for source in sources]


async def _attempt(otherwise: str, action: Action | None, deadline_s: float) -> list[str]:
    if action is None:
        return []
    try:
        async with asyncio.timeout(deadline_s):
            await retried(action)
    except TimeoutError:
        return [f"{otherwise} after {deadline_s:g} s"]
    except Exception as error:  # a driver's bug must not stop the other instruments either
        return [f"{otherwise}: {error}"]
    return []


async def uninterrupted(work: Coroutine[Any, Any, _T]) -> _T:
    """Finish `work` however often the caller is cancelled, and only then pass the cancel on."""
    task, cancelled = asyncio.create_task(work), False
    while not task.done():
        try:
            await asyncio.wait([task])
        except asyncio.CancelledError:
            cancelled = True
    if cancelled:
        task.result()
        raise asyncio.CancelledError
    return task.result()
