"""From curves to parameters, verdicts and bins. Private."""

from cell.judge._builder import ResultBuilder
from cell.judge._by_die import RunReader
from cell.judge._calibration import LeffEntry, stored_full_cgc
from cell.judge._dies import DieVerdict, Slot, condition_text, counts_for_die, judge_die
from cell.judge._evaluate import lacking, reference_sample, stored_sample
from cell.judge._groups import members_of, run_fit
from cell.judge._rejudge import Pair, Rejudging
from cell.judge._verdict import Judgement, judge_parameter

__all__ = [
    "DieVerdict",
    "Judgement",
    "LeffEntry",
    "Pair",
    "Rejudging",
    "ResultBuilder",
    "RunReader",
    "Slot",
    "condition_text",
    "counts_for_die",
    "judge_die",
    "judge_parameter",
    "lacking",
    "members_of",
    "reference_sample",
    "run_fit",
    "stored_full_cgc",
    "stored_sample",
]
