"""`cell calibrate`: the settings of `leff-cv-fast`, from full curves."""

from pathlib import Path
from typing import Annotated

import typer

from cell._errors import InputError
from cell.cli._app import (
    DATA,
    DatabaseOption,
    JsonOption,
    LotOption,
    RunOption,
    StationOption,
    WaferOption,
    app,
    example,
)


@app.command(rich_help_panel=DATA, epilog=example("cell calibrate --lot L1"))
def calibrate(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE", help="Cgc files or folders, in place of stored runs."),
    ] = None,
    run: RunOption = None,
    lot: LotOption = None,
    wafer: WaferOption = None,
    station: StationOption = None,
    database: DatabaseOption = None,
    json: JsonOption = False,
) -> None:
    """Find Leff's offsets and threshold window from full Cgc curves, as lines for a recipe.

    Of stored runs, it takes the full curves of the devices that passed. Give short devices and
    their long references together.
    """
    from cell.cli._calibration import from_files, from_runs, show
    from cell.cli._database import database_path
    from cell.store import Selection

    if files and any((run, lot, wafer, database)):
        raise InputError("give either files or the flags that choose stored runs, not both")
    if files:
        show(from_files(files), json=json)
    else:
        show(from_runs(database_path(station, database), Selection(run, lot, wafer)), json=json)
