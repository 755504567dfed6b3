"""From curves to parameters, verdicts and bins. Private."""

from cell.judge._builder import ResultBuilder
from cell.judge._by_die import RunReader
from cell.judge._dies import DieVerdict, Slot, condition_text, counts_for_die, judge_die
from cell.judge._evaluate import apply, known, lacking, stored_sample
from cell.judge._groups import members_of
from cell.judge._rejudge import Pair, Rejudging
from cell.judge._searched import Searched
from cell.judge._verdict import Judgement

__all__ = [
    "DieVerdict",
    "Judgement",
    "Pair",
    "Rejudging",
    "ResultBuilder",
    "RunReader",
    "Searched",
    "Slot",
    "apply",
    "condition_text",
    "counts_for_die",
    "judge_die",
    "known",
    "lacking",
    "members_of",
    "stored_sample",
]
