"""`cell report`: a wafer or a lot on one page."""

from pathlib import Path
from typing import Annotated

import typer

from cell._text import printable
from cell.cli._app import (
    DATA,
    DatabaseOption,
    LotOption,
    RunOption,
    StationOption,
    WaferOption,
    app,
    example,
)


@app.command(rich_help_panel=DATA, epilog=example("cell report --lot L1 --wafer 01 -o L1-01.html"))
def report(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="What to write.")],
    run: RunOption = None,
    lot: LotOption = None,
    wafer: WaferOption = None,
    station: StationOption = None,
    database: DatabaseOption = None,
) -> None:
    """Write one self-contained HTML report of a wafer or a lot."""
    from cell.cli._database import database_path, measured_wafers
    from cell.formats import whole_file
    from cell.report import render_report
    from cell.store import Selection

    path, selection = database_path(station, database), Selection(run, lot, wafer)
    with measured_wafers(path, selection) as (_, wafers), whole_file(output, path) as file:
        file.write(render_report(wafers).encode())
    print(printable(f"Wrote {output}."))
