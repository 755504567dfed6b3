"""The SMUs of a Keysight B1500A. A channel's number is its slot, not its label."""

import math
from collections.abc import Mapping
from dataclasses import replace

from firmware_bridge.drivers._b1500a_mainframe import SLOTS, Mainframe
from firmware_bridge.drivers._flex import FlexSourceMeter
from firmware_bridge.drivers._source_meter import longest_s, shortest_s
from firmware_bridge.roles import SourceAbilities, Sweep

_SMUS = ("B1510", "B1511", "B1514", "B1517")
_SAMPLES_PER_CYCLE = 250  # of 80 us, at 50 Hz
_MOST_SAMPLES = 127


class KeysightB1500a(Mainframe, FlexSourceMeter):
    model = "keysight-b1500a"
    abilities = SourceAbilities(tuple(SLOTS), 100.0, 0.1, 1001)

    async def connect(self) -> str:
        identity = await super().connect()
        smus = [slot for slot, model in (await self._modules()).items() if model.startswith(_SMUS)]
        self.abilities = replace(self.abilities, channels=tuple(smus))
        return identity

    async def off(self) -> None:
        """Open every output of the mainframe, the MFCMU's too."""
        async with self.link.turn():
            await self._zero()
            await self.link.write("CL")
            await self._confirm_off(SLOTS)

    async def _prepare(self) -> None:
        await self._take_over()

    def _integration(self, sweep: Sweep) -> Mapping[str, object]:
        samples = math.ceil(sweep.nplc * _SAMPLES_PER_CYCLE)
        time = f"1,{samples}" if samples <= _MOST_SAMPLES else f"2,{math.ceil(sweep.nplc)}"
        return {"AIT 1,": time} | {f"AAD {channel},": "1" for channel in sweep.measured}

    async def _measure(self, sweep: Sweep) -> str:
        stepped = sweep if sweep.points > 1 else replace(sweep, delay_s=0.0)
        return await self._trigger(shortest_s(stepped), longest_s(sweep))
