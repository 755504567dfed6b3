"""`cell export`: results and curves for other tools."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from cell._errors import InputError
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
from cell.cli._output import print_error

_SPREADSHEET_ROWS = 1_048_575


@app.command(rich_help_panel=DATA, epilog=example("cell export --format stdf --lot L1 -o L1.stdf"))
def export(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="What to write.")],
    format: Annotated[
        Literal["csv", "stdf"] | None,
        typer.Option(help="Default: stdf where FILE ends in .stdf or .std, else csv."),
    ] = None,
    curves: Annotated[
        bool, typer.Option("--curves", help="CSV of the raw curves, a row for each point.")
    ] = False,
    all_attempts: Annotated[
        bool, typer.Option("--all-attempts", help="CSV with the attempts that were redone.")
    ] = False,
    decimal_comma: Annotated[
        bool, typer.Option("--decimal-comma", help="CSV with 0,5 for 0.5, and semicolons.")
    ] = False,
    plain: Annotated[
        bool,
        typer.Option("--plain", help="CSV for programs: no byte-order mark, names as they are."),
    ] = False,
    run: RunOption = None,
    lot: LotOption = None,
    wafer: WaferOption = None,
    station: StationOption = None,
    database: DatabaseOption = None,
) -> None:
    """Write results as CSV or STDF V4, or raw curves as CSV."""
    from cell.cli._database import database_path, measured_wafers
    from cell.export import Dialect, write_curves, write_results, write_stdf
    from cell.formats import whole_file
    from cell.store import Selection

    stdf = format == "stdf" or (format is None and output.suffix.lower() in (".stdf", ".std"))
    if stdf and (curves or all_attempts or decimal_comma or plain):
        raise InputError("--curves, --all-attempts, --decimal-comma and --plain are for CSV only")
    path, selection = database_path(station, database), Selection(run, lot, wafer)
    with measured_wafers(path, selection) as (reader, wafers), whole_file(output, path) as file:
        if stdf:
            count = write_stdf(file, wafers)
        else:
            results = reader.results(selection, all_attempts=all_attempts, curves=curves)
            dialect = Dialect(decimal_comma, plain)
            if not curves:
                count = write_results(file, results, wafers, dialect)
            elif not (count := write_curves(file, results, dialect)):
                raise InputError(f"{path}: holds no curves of these runs; the cell's own one does")
    print(printable(f"Wrote {output}: {count} {'parts' if stdf else 'rows'}."))
    if not stdf and not plain and count > _SPREADSHEET_ROWS:
        print_error("a spreadsheet cuts off after 1,048,576 rows; narrow it with --wafer or --run")
