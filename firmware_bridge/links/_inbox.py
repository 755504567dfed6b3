"""The bytes that have come over one connection and are still to be read."""

import asyncio

from firmware_bridge._errors import LinkError

DROPPED = "the connection was dropped"


class Inbox:
    def __init__(self) -> None:
        self.data = bytearray()
        self.broken = False
        self._waiter: asyncio.Future[None] | None = None

    def send(self, data: bytes) -> None:
        self.data += data
        self._wake()

    def hang_up(self) -> None:
        self.broken = True
        self._wake()

    async def take(self, timeout_s: float) -> bytes:
        """All that has come. What came as the time ran out counts, so a late loop loses nothing."""
        if not (self.data or self.broken):
            loop = asyncio.get_running_loop()
            self._waiter = loop.create_future()
            timer = loop.call_later(timeout_s, self._wake)
            try:
                await self._waiter
            finally:
                timer.cancel()
        if self.broken and not self.data:
            raise LinkError(DROPPED)
        data = bytes(self.data)
        self.data.clear()
        return data

    def _wake(self) -> None:
        if self._waiter is not None and not self._waiter.done():
            self._waiter.set_result(None)
