"""The least of an instrument, for tests of one decision at a time."""

import asyncio
from collections import Counter
from functools import partial
from types import SimpleNamespace

from cell.environment import Plant
from firmware_bridge.roles import Activity, MagnetReading

AT_REST = MagnetReading(0.0, 0.0, Activity.HOLDING, None, False, None, False)


def now():
    return asyncio.get_running_loop().time()


class Switches:
    """All that the safe state switches. `trouble` gives some of them an error, or "hangs"."""

    def __init__(self, **trouble):
        self.trouble, self.done, self.tries = trouble, {}, Counter()
        first, second, self.meter, supply = (
            SimpleNamespace(off=partial(self._switch, name))
            for name in ("first", "second", "meter", "heater")
        )
        self.smus = {"first": first, "second": second}
        self.matrix = SimpleNamespace(route=lambda closed: self._switch("matrix"))
        self.prober = SimpleNamespace(separate=partial(self._switch, "prober"))
        self.heater, self.magnet = supply.off, partial(self._switch, "magnet")
        self.plant = Plant(supply=supply)

    async def _switch(self, name):
        self.tries[name] += 1
        if self.trouble.get(name) == "hangs":
            await asyncio.sleep(1e6)
        if name in self.trouble:
            raise self.trouble[name]
        self.done[name] = now()
