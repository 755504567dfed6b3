"""Parameter extraction as pure functions: arrays in, estimates out. This is the public API."""

from cell._units import Settings, in_unit
from cell.extract._chain import extract
from cell.extract._curve import Curve, Sample
from cell.extract._estimate import Estimate, Refusal
from cell.extract._method import Method, method
from cell.extract._registry import find_method, methods

__all__ = [
    "Curve",
    "Estimate",
    "Method",
    "Refusal",
    "Sample",
    "Settings",
    "extract",
    "find_method",
    "in_unit",
    "method",
    "methods",
]
