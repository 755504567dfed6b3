"""The host's own record of what the coil carries behind a cold switch."""

import asyncio
from typing import Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from cell.environment._plant import CoilMemory
from cell.settings import MagnetSettings
from firmware_bridge.roles import MagnetReading

_SAVE_S = 20.0


class Entry(BaseModel):
    """`overruled_a` is a figure of the supply's that an operator has declared wrong."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    state: Literal["new", "driven", "persistent", "unknown"]
    current_a: float = 0.0
    vouched: bool = False
    overruled_a: float | None = None


class CoilRecord:
    """The supply's figure and this one are both memories. Only their agreement is trusted."""

    def __init__(self, memory: CoilMemory, match_a: float) -> None:
        self._memory = memory
        self._match_a = match_a
        saved = memory.load()
        try:
            self.entry = Entry(state="new") if saved is None else Entry.model_validate(saved)
        except ValidationError:
            self.entry = Entry(state="unknown")

    async def write(self, entry: Entry) -> None:
        # A hung disk must not hold up a protective ramp-down. A `TimeoutError` is an `OSError`.
        async with asyncio.timeout(_SAVE_S):
            await self._memory.save(entry.model_dump())
        self.entry = entry

    def lose_track(self) -> None:
        self.entry = Entry(state="unknown")
        self._memory.set(self.entry.model_dump())

    def coil_a(self, reading: MagnetReading) -> float | None:
        """The coil's current, or None where it is disputed."""
        entry, stored_a = self.entry, reading.stored_a
        if entry.state == "unknown":
            return None
        if reading.heater_on:
            return reading.lead_a
        if entry.state == "driven":
            return None  # the heater went off behind the host's back
        if stored_a is None:
            empty = entry.state == "persistent" and self._same(entry.current_a, 0.0)
            return entry.current_a if empty or entry.vouched else None
        if self._same(stored_a, entry.current_a):
            return stored_a  # to the digit, since the supply checks the leads against it
        overruled = entry.overruled_a is not None and self._same(stored_a, entry.overruled_a)
        return entry.current_a if overruled else None

    def dispute(self, reading: MagnetReading, tesla_per_ampere: float) -> str:
        ours = {
            "new": "has no record",
            "driven": "left the switch warm",
            "persistent": f"recorded {self.entry.current_a * tesla_per_ampere:.4f} T",
            "unknown": "has lost track",
        }[self.entry.state]
        stored_a = reading.stored_a
        theirs = "none" if stored_a is None else f"{stored_a * tesla_per_ampere:.4f} T"
        return (
            f"the coil's persistent field is in doubt: the cell {ours}, and the supply remembers "
            f"{theirs}; establish the true field and give it to `cell reset --persistent-field`"
        )

    def _same(self, first_a: float, second_a: float) -> bool:
        return abs(first_a - second_a) <= self._match_a


def coil_may_be_energised(magnet: MagnetSettings | None, memory: CoilMemory) -> bool:
    """What the record alone says, for a supply that does not answer."""
    if magnet is None:
        return False
    entry = CoilRecord(memory, 0.0).entry
    carries = abs(entry.current_a) * magnet.tesla_per_ampere > magnet.band
    return carries or entry.state in ("driven", "unknown")
