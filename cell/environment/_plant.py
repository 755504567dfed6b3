"""What the environment works with, and what it tells of itself."""

import enum
from dataclasses import dataclass
from typing import Any, Protocol

from firmware_bridge.roles import Magnet, Ohmmeter, PowerSupply, Thermostat


@dataclass(frozen=True)
class Plant:
    thermostat: Thermostat | None = None
    supply: PowerSupply | None = None
    ohmmeter: Ohmmeter | None = None
    magnet: Magnet | None = None


class CoilMemory(Protocol):
    """Keeps one JSON object across restarts."""

    def load(self) -> dict[str, Any] | None:
        """What was last saved."""

    def set(self, state: dict[str, Any]) -> None:
        """Save without waiting, so that no cancel can stop it."""

    async def save(self, state: dict[str, Any]) -> None:
        """Durable once it returns. May raise `OSError`."""


class Phase(enum.StrEnum):
    """The operator's one vocabulary for temperature and field."""

    READY = "ready"
    RAMPING = "ramping"
    STABILISING = "stabilising"
    TUNING = "tuning"
    MATCHING = "matching leads"
    HEATING = "heating switch"
    COOLING = "cooling switch"
    ZEROING = "zeroing leads"
    PAUSED = "waiting for the coil to cool"
    RAMPING_DOWN = "ramping down"
    FAULT = "fault"


@dataclass(frozen=True)
class Conditions:
    """Read back, and None where unknown. The field is the coil's, also when it is persistent."""

    temperature_k: float | None = None
    field_t: float | None = None
    heater_w: float | None = None
    heater_fraction: float | None = None
    activity: str = Phase.READY.value
