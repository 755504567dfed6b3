"""Runs and events, and curves in their stored form."""

import enum
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from pydantic_core import to_json

from cell.extract import Curve
from cell.judge._result import SCHEMA, Curves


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


JSON_COLUMNS = ("attributes", "methods", "station", "instruments")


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


def dump(value: object) -> str:
    """JSON with null for NaN. Ten times quicker on a curve than the standard library's."""
    return to_json(value, inf_nan_mode="null").decode()


def curves_to_json(curves: Curves) -> list[dict[str, Any]]:
    return [
        {
            "test": test,
            "kind": curve.kind,
            "bias": dict(curve.bias),
            "columns": {name: data.tolist() for name, data in curve.columns.items()},
            "compliance": []
            if curve.compliance is None
            else curve.compliance.nonzero()[0].tolist(),
            "suspect": [] if curve.suspect is None else curve.suspect.nonzero()[0].tolist(),
        }
        for test, family in curves.items()
        for curve in family
    ]


def load_curves(text: str | None) -> Curves:
    curves: dict[str, tuple[Curve, ...]] = {}
    for stored in json.loads(text or "[]"):
        columns = {name: np.array(data, np.float64) for name, data in stored["columns"].items()}
        index = np.arange(len(next(iter(columns.values()))))
        masks = np.isin(index, stored["compliance"]), np.isin(index, stored["suspect"])
        curve = Curve(stored["kind"], columns, stored["bias"], *masks)
        curves[stored["test"]] = (*curves.get(stored["test"], ()), curve)
    return curves
