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
    from cell.cli._calibration import show
    from cell.cli._database import database_path
    from cell.formats import read_full_cgc
    from cell.judge import LeffEntry, stored_full_cgc
    from cell.store import Selection, reading

    if files and any((run, lot, wafer, database)):
        raise InputError("give either files or the flags that choose stored runs, not both")
    if files:
        show({LeffEntry(): read_full_cgc(files)}, json=json)
        return
    path = database_path(station, database)
    with reading(path) as reader:
        found = stored_full_cgc(reader, reader.chosen(Selection(run, lot, wafer)))
    if not found:
        raise InputError(
            f"{path}: the chosen runs hold no full Cgc curve of a passing device that Leff "
            "uses; run a few dies with `full_every = 1` under [adaptive]"
        )
    show(found, json=json)
