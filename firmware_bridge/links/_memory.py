"""A link to a simulator in the same process. Like GPIB, it has device clear and serial poll."""

import asyncio
from typing import Any, Protocol

from firmware_bridge._errors import LinkError


class Peer(Protocol):
    def attach(self, client: Any) -> None: ...

    def detach(self, client: Any) -> None: ...

    def receive(self, client: Any, data: bytes) -> None: ...

    def device_clear(self) -> None: ...

    def status_byte(self) -> int | None: ...


class _Wire:
    """The peer's view of one connection."""

    def __init__(self) -> None:
        self.data = bytearray()
        self.broken = False
        self.waiter: asyncio.Future[None] | None = None

    def send(self, data: bytes) -> None:
        self.data += data
        self.wake()

    def hang_up(self) -> None:
        self.broken = True
        self.wake()

    def wake(self) -> None:
        if self.waiter is not None and not self.waiter.done():
            self.waiter.set_result(None)


class MemoryTransport:
    """With `bus=False` it is a raw socket or a serial line, which have neither."""

    def __init__(self, peer: Peer, *, bus: bool) -> None:
        self._peer = peer
        self._bus = bus
        self._wire = _Wire()
        self._wire.broken = True

    async def open(self) -> None:
        await self.close()
        self._wire = _Wire()
        self._peer.attach(self._wire)

    async def close(self) -> None:
        self._peer.detach(self._wire)
        self._wire.broken = True

    def _live(self) -> _Wire:
        if self._wire.broken:
            raise LinkError("the connection was dropped")
        return self._wire

    async def send(self, data: bytes) -> None:
        self._peer.receive(self._live(), data)

    async def receive(self, timeout_s: float) -> bytes:
        wire = self._wire
        if not wire.data:
            loop = asyncio.get_running_loop()
            self._live().waiter = waiter = loop.create_future()
            timer = loop.call_later(timeout_s, wire.wake)
            try:
                await waiter
            finally:
                timer.cancel()
        data = bytes(wire.data)
        wire.data.clear()
        return data

    async def clear(self) -> bool:
        if self._bus:
            self._live().data.clear()
            self._peer.device_clear()
        return self._bus

    async def poll(self) -> int | None:
        self._live()
        return self._peer.status_byte() if self._bus else None
