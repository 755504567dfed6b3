"""The host's own record of the coil, which the guard and the next daemon take over."""

import asyncio
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from cell._errors import Reason
from cell.environment._plant import CoilMemory
from cell.settings import MagnetSettings
from firmware_bridge.roles import MagnetReading

_SAVE_S = 20.0


class Entry(BaseModel):
    """What the coil carries behind a cold switch.

    `confirmed` is the wall time at which `current_a` was last known to flow, while results rest
    on it. `overruled_a` is a figure of the supply's that an operator has declared wrong.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    state: Literal["new", "driven", "persistent", "unknown"]
    current_a: float = 0.0
    confirmed: str | None = None
    vouched: bool = False
    overruled_a: float | None = None


class Orders(BaseModel):
    """What the supply was last told, and whether the coil is still to be emptied, and why.

    `switch_may_be_warm` lasts from its heating until a host has seen the wait for it to cool.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    lead_a: float | None = None
    ramp_to_a: float | None = None
    switch_may_be_warm: bool = False
    must_empty: bool = False
    danger: Reason | None = None


class CoilRecord:
    """The supply's figure and this one are both memories. Only their agreement is trusted."""

    def __init__(self, magnet: MagnetSettings, memory: CoilMemory) -> None:
        self._magnet = magnet
        self._memory = memory
        saved = memory.load()
        self.entry, self.orders = Entry(state="new"), Orders()
        if saved is not None:
            try:
                self.orders = Orders.model_validate(saved)
                self.entry = Entry.model_validate(saved)
            except ValidationError:
                self.entry = Entry(state="unknown")

    @property
    def most_a(self) -> float:
        """The most that the coil or its leads may carry, with no word from the supply."""
        entry, orders = self.entry, self.orders
        if entry.state in ("driven", "unknown") and orders.lead_a is None:
            return self._magnet.maximum / self._magnet.tesla_per_ampere
        return max(abs(amps or 0.0) for amps in (entry.current_a, orders.lead_a, orders.ramp_to_a))

    async def save(self, entry: Entry, within_s: float = _SAVE_S) -> None:
        """Durable once it returns. May raise `OSError`, of which `TimeoutError` is one."""
        before, self.entry = self.entry, entry
        try:
            async with asyncio.timeout(within_s):
                await self._memory.save(self._state())
        except BaseException:
            if self.entry is entry:
                self.entry = before
            raise

    def set(self, entry: Entry) -> None:
        self.entry = entry
        self._memory.set(self._state())

    def note(self, **changes: Any) -> None:
        """Change the orders. No ramp waits for the disk to take them."""
        orders = self.orders.model_copy(update=changes)
        if orders != self.orders:
            self.orders = orders
            self._memory.set(self._state())

    def lose_track(self) -> None:
        """The last figure is kept, to tell later whether the field was lost."""
        entry = self.entry
        self.set(Entry(state="unknown", current_a=entry.current_a, confirmed=entry.confirmed))

    def coil_a(self, reading: MagnetReading) -> float | None:
        """The coil's current, or None where it is disputed."""
        entry, stored_a = self.entry, reading.stored_a
        if self._magnet.switch is None:
            return reading.lead_a
        if entry.state == "unknown":
            return None
        if reading.heater_on:
            return reading.lead_a
        if entry.state == "driven":
            return None  # the heater went off behind the host's back
        if stored_a is None:
            empty = entry.state == "persistent" and self.same(entry.current_a, 0.0)
            return entry.current_a if empty or entry.vouched else None
        if self.same(stored_a, entry.current_a):
            return stored_a  # to the digit, since the supply checks the leads against it
        overruled = entry.overruled_a is not None and self.same(stored_a, entry.overruled_a)
        return entry.current_a if overruled else None

    def dispute(self, reading: MagnetReading) -> Reason:
        tesla_per_ampere = self._magnet.tesla_per_ampere
        ours = {
            "new": "has no record",
            "driven": "left the switch warm",
            "persistent": f"recorded {self.entry.current_a * tesla_per_ampere:.4f} T",
            "unknown": "has lost track",
        }[self.entry.state]
        stored_a = reading.stored_a
        theirs = "none" if stored_a is None else f"{stored_a * tesla_per_ampere:.4f} T"
        return Reason(
            "persistent-disputed",
            f"the coil's persistent field is in doubt: the cell {ours}, and the supply remembers "
            f"{theirs}; establish the true field and give it to `cell reset --persistent-field`",
        )

    def same(self, first_a: float, second_a: float) -> bool:
        switch = self._magnet.switch
        return abs(first_a - second_a) <= (switch.match if switch else 0.0)

    def _state(self) -> dict[str, Any]:
        return self.entry.model_dump(mode="json") | self.orders.model_dump(mode="json")


def coil_may_be_energised(magnet: MagnetSettings | None, memory: CoilMemory) -> bool:
    """What the record alone says, for a supply that does not answer."""
    if magnet is None:
        return False
    record = CoilRecord(magnet, memory)
    in_doubt = magnet.switch is not None and record.entry.state == "unknown"
    return in_doubt or record.most_a > magnet.band_a
