"""Process time: the time in which stages settle, coils ramp and sweeps integrate."""

import asyncio
import time
from datetime import UTC, datetime


class Clock:
    """The event loop's time, run `speed` times faster. Link deadlines never use it."""

    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed
        self._loop = asyncio.get_running_loop()
        self._origin = self._loop.time()

    def now(self) -> float:
        """Process seconds since this clock was made."""
        return (self._loop.time() - self._origin) * self.speed

    async def sleep(self, seconds: float) -> None:
        """Wait for process seconds."""
        await asyncio.sleep(max(seconds, 0.0) / self.speed)

    def timestamp(self) -> str:
        """The wall time in UTC, as records carry it. A virtual-time loop has its own."""
        epoch = getattr(self._loop, "epoch", None)
        seconds = time.time() if epoch is None else epoch + self._loop.time()
        text = datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
        return text.replace("+00:00", "Z")
