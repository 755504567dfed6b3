"""Reads many files and extracts from them, with a progress bar, going on past a bad one."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from cell._errors import InputError
from cell.cli._output import print_error
from cell.cli._sources import Facts, load
from cell.extract import Sample
from cell.extract._internal import Call, FileResult, extract_lines
from cell.formats import Hints


@dataclass(frozen=True)
class Source:
    """A file to read. One that was not `named` came from a folder, and may be of no use."""

    path: Path
    facts: Facts
    named: bool


def extract_files(
    sources: Sequence[Source], hints: Hints, steps: Sequence[Call]
) -> tuple[list[FileResult], int]:
    """The lines, and how many files could not be read. Each of those gets one message."""
    samples: list[Sample] = []
    failures = 0
    with Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        disable=len(sources) < 2 or not sys.stderr.isatty(),
    ) as progress:
        for source in progress.track(sources, description="Reading"):
            try:
                sample = load(source.path, hints, source.facts)
            except InputError as error:
                print_error(str(error))
                failures += 1
                continue
            if source.named or _suits(sample, steps):
                samples.append(sample)
        if not samples and not failures:
            kinds = sorted({kind for step in steps for kind in step.method.kinds})
            raise InputError(f"none of the {len(sources)} files holds a {' or '.join(kinds)} curve")
        task = progress.add_task("Extracting", total=len(samples) * len(steps))
        return extract_lines(samples, steps, lambda: progress.advance(task)), failures


def _suits(sample: Sample, steps: Sequence[Call]) -> bool:
    kinds = {kind for step in steps for kind in step.method.kinds}
    standard = all(step.optional for step in steps)
    return standard or not kinds or any(curve.kind in kinds for curve in sample.curves)
