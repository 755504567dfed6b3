"""Which run a drift is measured from."""

from itertools import takewhile

from cell._errors import InputError
from cell.model import Run, RunState
from cell.store import Reader, Selection


def choose_baseline(
    reader: Reader, lot: str, wafer: str, *, named: str | None = None, before: str | None = None
) -> str | None:
    """The `named` run, or else the wafer's first that is undosed, completed and not refused.

    Failing that, a new run takes an undosed one that is still to end. For a stored run, only
    those `before` it are looked at.
    """
    if named is not None:
        if reader.run(named) is None:
            raise InputError(f"there is no run {named!r} to compare with")
        return named
    earlier = takewhile(lambda run: run.id != before, reader.runs(Selection(lot=lot, wafer=wafer)))
    undosed = [run for run in earlier if not run.attributes.get("dose")]
    whole = [r for r in undosed if r.state is RunState.COMPLETED and not _was_refused(reader, r)]
    coming = [run for run in undosed if not run.ended and before is None]
    return next((run.id for run in whole + coming), None)


def _was_refused(reader: Reader, run: Run) -> bool:
    """Nothing passed for want of trust, or it was itself compared with a baseline in vain."""
    tally = reader.tally(run.id)
    if tally["invalid"] and not tally["pass"]:
        return True
    return run.baseline is not None and usable_baseline(reader, run) is None


def usable_baseline(reader: Reader, run: Run) -> Run | None:
    """The run's baseline, unless that was still to end when it was chosen and did not complete.

    One that had been cut short before then can only have been named, by someone who knew.
    """
    baseline = reader.run(run.baseline) if run.baseline else None
    if baseline is None or baseline.state is RunState.COMPLETED:
        return baseline
    return baseline if baseline.ended and run.queued and baseline.ended < run.queued else None
