"""Procedures that drive instrument roles. Private."""

from cell.measure._adaptive import Start
from cell.measure._bias import CV_SIDES, Bias, biases, contact_bias
from cell.measure._fixture import Fixture, connected, cv_inputs, cv_pins, iv_inputs
from cell.measure._procedure import Measurement, checked_by, measure, sweep_in_full, unswept

__all__ = [
    "CV_SIDES",
    "Bias",
    "Fixture",
    "Measurement",
    "Start",
    "biases",
    "checked_by",
    "connected",
    "contact_bias",
    "cv_inputs",
    "cv_pins",
    "iv_inputs",
    "measure",
    "sweep_in_full",
    "unswept",
]
