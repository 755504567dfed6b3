"""A link to a simulator in the same process. Like GPIB, it has device clear and serial poll."""

from typing import Any, Protocol

from firmware_bridge._errors import LinkError
from firmware_bridge.links._inbox import DROPPED, Inbox


class Peer(Protocol):
    refusing: bool

    def attach(self, client: Any) -> None: ...

    def detach(self, client: Any) -> None: ...

    def receive(self, client: Any, data: bytes) -> None: ...

    def device_clear(self) -> None: ...

    def status_byte(self) -> int | None: ...


class MemoryTransport:
    """With `bus=False` it is a raw socket or a serial line, which have neither."""

    def __init__(self, peer: Peer, *, bus: bool) -> None:
        self._peer = peer
        self._bus = bus
        self._wire = Inbox()
        self._wire.broken = True

    async def open(self) -> None:
        await self.close()
        if self._peer.refusing:
            raise LinkError("the connection was refused")
        self._wire = Inbox()
        self._peer.attach(self._wire)

    async def close(self) -> None:
        self._peer.detach(self._wire)
        self._wire.broken = True

    def _live(self) -> Inbox:
        if self._wire.broken:
            raise LinkError(DROPPED)
        return self._wire

    async def send(self, data: bytes) -> None:
        self._peer.receive(self._live(), data)

    async def receive(self, timeout_s: float) -> bytes:
        return await self._wire.take(timeout_s)

    async def clear(self) -> bool:
        if self._bus:
            self._live().data.clear()
            self._peer.device_clear()
        return self._bus

    async def poll(self) -> int | None:
        self._live()
        return self._peer.status_byte() if self._bus else None
