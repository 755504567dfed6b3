"""Follows one run to its end, with a progress bar on a terminal and plain lines elsewhere."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from cell._client import Client, Reply
from cell._text import printable
from cell._wording import conditions_text, progress_text

_LINE_EVERY_S = 5.0


@contextmanager
def showing_progress(run: str | None = None) -> Iterator[Callable[[Reply], None]]:
    """Shows each status that it is given on standard error: how far a run is, or the parking."""
    console = Console(stderr=True)
    columns = (BarColumn(bar_width=16), TextColumn("{task.description}", markup=False))
    bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
    task, told, line_at = bar.add_task("", total=None), None, 0.0

    def show(status: Reply) -> None:
        nonlocal told, line_at
        text = "queued" if run else conditions_text(status)
        if run and status["run"] == run:
            text = f"{progress_text(status)}; {conditions_text(status)}"
            bar.update(task, completed=status["done"], total=status["total"])
        bar.update(task, description=text)
        if status["waiting"] and status["waiting"] != told:
            print(printable(status["waiting"]), file=sys.stderr)
        told = status["waiting"]
        if not console.is_terminal and time.monotonic() >= line_at:
            print(text, file=sys.stderr)
            line_at = time.monotonic() + _LINE_EVERY_S

    with bar:
        yield show


def follow(client: Client, run: str) -> Reply:
    """Return how the run ended."""
    with showing_progress(run) as show:
        return client.wait(run, show)
