"""Readers of other tools' files, and exporters. Private."""

from cell.formats._export_csv import Dialect, write_curves, write_results
from cell.formats._export_file import check_target, whole_file
from cell.formats._export_stdf import write_stdf
from cell.formats._hints import FlagError
from cell.formats._read import read
from cell.formats._samples import find_files, flag_value, read_curves, read_full_cgc
