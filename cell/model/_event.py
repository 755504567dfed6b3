"""An event, as the database holds it and MQTT carries it."""

from dataclasses import dataclass
from typing import Any, Literal

from pydantic import with_config

from cell.model._wire import SCHEMA, STRICT, Time


@with_config(STRICT)
@dataclass(frozen=True, kw_only=True)
class Event:
    """A run's change of state, an alarm, an operator's action, or the daemon's start or end."""

    id: str
    cell: str
    time: Time
    run: str | None
    kind: Literal["run", "alarm", "operator", "daemon"]
    code: str
    user: str | None
    message: str

    def to_json(self) -> dict[str, Any]:
        return {"schema": SCHEMA, **vars(self)}
