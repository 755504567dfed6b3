"""A run: one recipe on one wafer."""

import enum
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any


class RunState(enum.StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    PAUSED = "paused"
    STOPPING = "stopping"
    STOPPED = "stopped"  # by the operator; it can be continued
    FAULTED = "faulted"  # by a fault; it can be continued after a reset
    COMPLETED = "completed"
    ABORTED = "aborted"
    DROPPED = "dropped"  # from the queue, before it began
    COLLECTED = "collected"  # known only from another cell's messages


@dataclass(frozen=True, kw_only=True)
class Run:
    """`recipe` is the file's text, and `baseline` the run that drift is measured from."""

    id: str
    cell: str
    lot: str
    wafer: str
    state: RunState
    operator: str | None = None
    queued: str | None = None
    started: str | None = None
    ended: str | None = None
    total: int | None = None
    attributes: Mapping[str, float] = field(default_factory=dict)
    baseline: str | None = None
    recipe: str | None = None
    methods: Mapping[str, Any] | None = None
    station: Mapping[str, Any] | None = None
    instruments: Mapping[str, str] | None = None
    software: str | None = None
