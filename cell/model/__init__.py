"""Results, runs and events, each defined once. Private."""

from cell.model._event import Event
from cell.model._result import FIELD_LOST, MARKS, Curves, Parameter, Result, Verdict, worst
from cell.model._run import Run, RunState
from cell.model._wire import SCHEMA, STRICT, Coordinates, Count, Time
