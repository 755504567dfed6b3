"""Keysight B2200A and B2201A switch matrices, with their cards joined as card 0."""

import re
from collections.abc import Mapping
from typing import ClassVar

from firmware_bridge.drivers._driver import Option
from firmware_bridge.drivers._matrix import Crosspoints, MatrixDriver
from firmware_bridge.drivers._scpi import ScpiDriver
from firmware_bridge.links._link import Dialect

_SETTLE_S = 0.02


class KeysightB2200(MatrixDriver, ScpiDriver):
    model = "keysight-b2200"
    dialect = Dialect(
        identity=r"(?i)(Agilent|Keysight) Technologies, ?B220[01]A", device_clear=True
    )
    defaults: ClassVar[Mapping[str, Option]] = {"cards": 4}
    inputs = 14
    outputs = 48

    async def _open_all(self) -> None:
        await self.link.write(":OPEN:CARD ALL")

    async def _prepare(self) -> None:
        # Bias, ground and couple modes close extra crosspoints. The single-route rule would drop
        # one of two outputs that share an input.
        await self.command(
            "*CLS",
            ":ROUT:FUNC ACON",
            ":BIAS 0,OFF;:AGND 0,OFF;:COUP 0,OFF;:CONN:RULE 0,FREE;:CONN:SEQ 0,BBM",
        )

    async def _switch(self, crosspoints: Crosspoints, *, close: bool) -> None:
        channels = ",".join(f"0{source:02d}{output:02d}" for source, output in sorted(crosspoints))
        await self.command(f"*CLS;{':CLOS' if close else ':OPEN'} (@{channels})")
        if close:
            await self.link.clock.sleep(_SETTLE_S)

    async def _closed(self) -> Crosspoints:
        # The `1` of *OPC? shows that the reply is whole, whatever form an empty list takes.
        reply = await self.link.query(":CLOS:CARD? 0;*OPC?")
        match = re.fullmatch(r"(?:(?:\(@?\s*((?:\d{3,5},?\s*)*)\))?;)?\+?1", reply)
        if match is None:
            raise self.link.fault(f"expected a list of channels, got {reply[:80]!r}")
        return {divmod(int(channel), 100) for channel in re.findall(r"\d+", match[1] or "")}
