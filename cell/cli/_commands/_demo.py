"""`cell demo`: the whole cell in one command."""

from pathlib import Path
from typing import Annotated

import typer

from cell._errors import InputError
from cell.cli._app import SET_UP, app, example


@app.command(rich_help_panel=SET_UP, epilog=example("cell demo --dir my-cell"))
def demo(
    folder: Annotated[
        Path | None,
        typer.Option("--dir", metavar="DIR", help="Keep the station and its database here."),
    ] = None,
) -> None:
    """Test a simulated wafer with the twin, a broker and the daemon, and show what came of it."""
    import asyncio
    import importlib.util
    import tempfile

    if importlib.util.find_spec("amqtt") is None:
        raise InputError("the demo needs its broker; install probe-cell with the `demo` extra")
    from cell.cli._demo import run_demo

    with tempfile.TemporaryDirectory(prefix="cell-demo-") as scratch:
        asyncio.run(run_demo(folder or Path(scratch)))
    if folder is None:
        print("\nTo keep the station and its database: cell demo --dir DIR")
    else:
        print(f"\nThe station stays in {folder}. Try `cell results` or `cell report` there.")
