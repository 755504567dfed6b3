"""Stored results and curves as files for other tools. Private."""

from cell.export._csv import Dialect, write_curves, write_results
from cell.export._stdf import write_stdf
