"""An event, as the database holds it and MQTT carries it."""

from dataclasses import dataclass
from typing import Any, Literal

from cell.model._result import SCHEMA


@dataclass(frozen=True, kw_only=True)
class Event:
    id: str
    cell: str
    time: str
    run: str | None
    kind: Literal["run", "alarm", "operator", "daemon"]
    code: str
    user: str | None
    message: str

    def to_json(self) -> dict[str, Any]:
        return {"schema": SCHEMA, **vars(self)}
