"""`cell serve` in the present folder, with one probe in it. The argument names the probe."""

import asyncio
import json
import sys
from pathlib import Path

import numpy as np

from cell.cli._entry import main
from cell.environment._plate import HotPlate
from cell.measure import Fixture
from cell.measure._readings import Reading, Readings


def instant():
    """Sweeps take no time and no messages, so that 100,000 devices take minutes."""
    random = np.random.default_rng(1)

    async def sweep(self, device, bias):
        await asyncio.sleep(0)
        gate = np.linspace(bias.sources["gate"].level, bias.stop, bias.points)
        overdrive = 0.035 * np.logaddexp(0, (gate - random.normal(0.5, 0.01)) / 0.035)
        current = 2e-4 * overdrive / (1 + overdrive)
        rows = zip(gate.tolist(), current.tolist(), strict=True)
        return Readings("transfer", bias.fixed, [Reading({"vg": v, "id": i}, ()) for v, i in rows])

    Fixture.sweep = sweep


def ticks():
    """Note when each of the plate's ticks began, on the monotonic clock, and how late it was."""
    log, tick = Path("ticks.jsonl").open("w", buffering=1), HotPlate._tick  # noqa: SIM115

    async def noted(self):
        if self._lateness:
            print(json.dumps([asyncio.get_running_loop().time(), self._lateness[-1]]), file=log)
        await tick(self)

    HotPlate._tick = noted


if __name__ == "__main__":
    {"instant": instant, "ticks": ticks}[sys.argv[1]]()
    sys.argv[1:] = ["serve", "--station", "station.toml"]
    main()
