"""What carries bytes, whatever the cable."""

from typing import Protocol


class Transport(Protocol):
    """Every method raises `LinkError` and no other error."""

    async def open(self) -> None: ...

    async def close(self) -> None: ...

    async def send(self, data: bytes) -> None: ...

    async def receive(self, timeout_s: float) -> bytes:
        """Return the next bytes, or none once the time is over. A cancel takes effect at once."""

    async def clear(self) -> bool:
        """Send a device clear. False where the link has none, as on a raw socket."""

    async def poll(self) -> int | None:
        """The status byte by serial poll, or None where the link has none."""
