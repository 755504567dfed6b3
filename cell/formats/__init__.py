"""Readers of other tools' files, and exporters. Private."""

from cell.formats._export_csv import Dialect, write_curves, write_results
from cell.formats._export_file import check_target, whole_file
from cell.formats._export_stdf import write_stdf
from cell.formats._names import check_flags
from cell.formats._read import is_data_file, read
from cell.formats._record import Hints

__all__ = [
    "Dialect",
    "Hints",
    "check_flags",
    "check_target",
    "is_data_file",
    "read",
    "whole_file",
    "write_curves",
    "write_results",
    "write_stdf",
]
