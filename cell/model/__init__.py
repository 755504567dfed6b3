"""Results, runs and events, each defined once. Private."""

from cell.model._event import Event
from cell.model._result import MARKS, SCHEMA, Curves, Parameter, Result, Verdict, worst
from cell.model._run import Run, RunState

__all__ = [
    "MARKS",
    "SCHEMA",
    "Curves",
    "Event",
    "Parameter",
    "Result",
    "Run",
    "RunState",
    "Verdict",
    "worst",
]
