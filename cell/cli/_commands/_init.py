"""`cell init`: a new station folder."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from cell.cli._app import SET_UP, app, example


@app.command(rich_help_panel=SET_UP, epilog=example("cell init my-cell --template cryomagnet"))
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write the files.")],
    template: Annotated[
        str, typer.Option(metavar="NAME", help="wafer, cryomagnet, hotplate, or an example's name.")
    ] = "wafer",
    broker: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="The MQTT broker. Default: none.")
    ] = None,
    speed: Annotated[
        float | None, typer.Option(metavar="N", help="The twin's speed. Default: the template's.")
    ] = None,
) -> None:
    """Write a simulated station and a recipe to start from."""
    from cell.cli._templates import render, write_station

    files = render(template, broker, speed)
    write_station(folder, files)
    print(
        f"Wrote {', '.join(files)} in {folder}. Next, each in a terminal of its own:\n"
        f"  cd {shlex.quote(str(folder))}\n  cell sim\n  cell serve\n"
        "  cell start recipe.toml --lot L1 --wafer 01 --wait"
    )
