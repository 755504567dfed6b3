"""Follows one run to its end, with a progress bar on a terminal and plain lines elsewhere."""

import sys
import time
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from cell._socket import ask
from cell._text import printable
from cell._wording import conditions_text, progress_text

_POLL_S = 0.1
_LINE_EVERY_S = 5.0


def follow(socket: Path, run: str) -> dict[str, Any]:
    """Return the last status, whose `ending` says how the run ended. Shown on standard error."""
    console = Console(stderr=True)
    columns = (BarColumn(bar_width=16), TextColumn("{task.description}", markup=False))
    told, line_at = None, 0.0
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("", total=None)
        while (status := ask(socket, {"command": "run", "run": run}))["ending"] is None:
            text = "queued"
            if status["run"] == run:
                text = f"{progress_text(status)}; {conditions_text(status)}"
                bar.update(task, completed=status["done"], total=status["total"])
            bar.update(task, description=text)
            if status["waiting"] and status["waiting"] != told:
                print(printable(status["waiting"]), file=sys.stderr)
            told = status["waiting"]
            if not console.is_terminal and time.monotonic() >= line_at:
                print(text, file=sys.stderr)
                line_at = time.monotonic() + _LINE_EVERY_S
            time.sleep(_POLL_S)
    return status
