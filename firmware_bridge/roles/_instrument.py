"""What every role has."""

from typing import Literal, Protocol

Role = Literal["smu", "lcr", "matrix", "prober", "thermostat", "magnet", "supply", "ohmmeter"]


class Instrument(Protocol):
    async def connect(self) -> str:
        """Check the identity and return it. Energises nothing and moves nothing.

        It forgets every setting that the driver remembers having sent, so it is also the way
        back after a fault or a power cycle.
        """

    async def errors(self) -> list[str]:
        """Empty the instrument's error queue and return what it held."""

    async def close(self) -> None:
        """Let go of the link, leaving the instrument as it is."""
