"""When to try a lost broker again, and what to say of it."""

import asyncio
import logging

_RETRY_S = (0.5, 1.0, 2.0, 4.0)
_log = logging.getLogger("cell")


class Outage:
    """Each cause is logged once, with what it means: the `consequence`."""

    def __init__(self, consequence: str) -> None:
        self.failures = 0
        self._consequence = consequence
        self._told: set[str] = set()

    async def wait(self, error: ConnectionError) -> None:
        if str(error) not in self._told:
            self._told.add(str(error))
            _log.warning("no MQTT broker (%s); %s", error, self._consequence)
        self.failures += 1
        await asyncio.sleep(_RETRY_S[min(self.failures, len(_RETRY_S)) - 1])

    def end(self) -> None:
        if self.failures:
            _log.info("the MQTT broker is back")
        self.failures = 0
        self._told.clear()
