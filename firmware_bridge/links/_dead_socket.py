"""A raw socket whose instrument can be told, on another port, to drop a dead client."""

import asyncio
from contextlib import suppress

from firmware_bridge.links._transport import Transport

_PATIENCE_S = 0.5
_DROPPING_S = 0.1


class RecoverableSocket:
    """Uses the recovery port only after a connection that got no answer: it drops live ones too."""

    def __init__(self, inner: Transport, host: str, recovery_port: int) -> None:
        self._inner = inner
        self._recovery = host, recovery_port
        self._unanswered = False

    async def open(self) -> None:
        if self._unanswered:
            await self._recover()
        self._unanswered = True
        await self._inner.open()

    async def close(self) -> None:
        await self._inner.close()

    async def send(self, data: bytes) -> None:
        await self._inner.send(data)

    async def receive(self, timeout_s: float) -> bytes:
        data = await self._inner.receive(timeout_s)
        self._unanswered &= not data
        return data

    async def clear(self) -> bool:
        return await self._inner.clear()

    async def poll(self) -> int | None:
        return await self._inner.poll()

    async def _recover(self) -> None:
        # If this fails, the instrument is away, and opening the link will say so.
        with suppress(OSError):
            async with asyncio.timeout(_PATIENCE_S):
                _, writer = await asyncio.open_connection(*self._recovery)
                writer.close()
                await writer.wait_closed()
            await asyncio.sleep(_DROPPING_S)
