"""A raw socket whose instrument can be told, on another port, to drop a dead client."""

import asyncio
from contextlib import suppress

from firmware_bridge.links._link import Dialect
from firmware_bridge.links._visa import VisaTransport

_PATIENCE_S = 0.5
_DROPPING_S = 0.1


class RecoverableSocket(VisaTransport):
    """Uses the recovery port only after a connection that got no answer: it drops live ones too."""

    def __init__(self, address: str, dialect: Dialect, library: str) -> None:
        super().__init__(address, dialect, library, None)
        self._recovery = address.split("::")[1], dialect.recovery_port
        self._unanswered = False

    async def open(self) -> None:
        if self._unanswered:
            await self._recover()
        self._unanswered = True
        await super().open()

    async def receive(self, timeout_s: float) -> bytes:
        data = await super().receive(timeout_s)
        self._unanswered &= not data
        return data

    async def _recover(self) -> None:
        # If this fails, the instrument is away, and opening the link will say so.
        with suppress(OSError):
            async with asyncio.timeout(_PATIENCE_S):
                _, writer = await asyncio.open_connection(*self._recovery)
                writer.close()
                await writer.wait_closed()
            await asyncio.sleep(_DROPPING_S)
