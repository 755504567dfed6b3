"""An autotune with no daemon, under the daemon's own protection, guard and safe state."""

import asyncio
from typing import Any

from cell._errors import CellError, FaultError
from cell.daemon._standalone import exclusive, guarded, on_ending_signal
from cell.environment import Environment, PidGains, Report
from cell.instruments import Instruments
from cell.run import make_pads_safe, make_safe
from cell.settings import Station


class _NoMemory:
    """With no record, only an empty coil is undisputed, and a tune takes no other."""

    def load(self) -> None:
        return None

    def set(self, state: dict[str, Any]) -> None:
        """A tune never ramps, so it learns nothing of the coil."""

    async def save(self, state: dict[str, Any]) -> None:
        raise OSError("only the daemon keeps the coil's record")


async def tune_plate(station: Station, target_k: float, on_alarm: Report) -> PidGains:
    async with exclusive(station) as access:
        instruments = access.instruments
        if problems := await instruments.connect(instruments.drivers):
            raise CellError("; ".join(problems))
        # A fault needs no callback here: it ends the tune by itself.
        environment = Environment(
            station.thermal,
            station.magnet,
            instruments.plant,
            access.clock,
            _NoMemory(),
            lambda code, message: None,
            on_alarm,
        )
        async with guarded(station, access, on_alarm):
            tuning = asyncio.create_task(_tune(environment, instruments, target_k))
            with on_ending_signal(tuning.cancel):
                try:
                    await asyncio.wait([tuning])
                finally:
                    tuning.cancel()
                    problems = await make_safe(
                        instruments, environment.secure_heater, environment.secure_magnet
                    )
    outcome = CellError("the tune was interrupted") if tuning.cancelled() else tuning.result()
    if isinstance(outcome, CellError):
        raise CellError("; ".join([str(outcome), *(problems or ["the heater is off"])]))
    if problems:
        raise CellError("; ".join(problems))
    return outcome


async def _tune(
    environment: Environment, instruments: Instruments, target_k: float
) -> PidGains | FaultError:
    async def lift() -> None:
        if problems := await make_pads_safe(instruments):
            raise FaultError("safe-state", "; ".join(problems))

    await environment.start()
    async with asyncio.TaskGroup() as group:
        supervising = group.create_task(environment.supervise())
        try:
            return await environment.tune(target_k, lift)
        except FaultError as error:
            return error
        finally:
            supervising.cancel()
