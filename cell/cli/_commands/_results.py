"""`cell results` and `cell backup`: the database, with or without a daemon."""

from pathlib import Path
from typing import Annotated

import typer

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
from cell.cli._output import print_json, print_table


@app.command(rich_help_panel=DATA, epilog=example("cell results --lot L1 --wafer 01 --json"))
def results(
    run: RunOption = None,
    lot: LotOption = None,
    wafer: WaferOption = None,
    all_attempts: Annotated[
        bool,
        typer.Option("--all-attempts", help="With --json, also the attempts that were redone."),
    ] = False,
    station: StationOption = None,
    database: DatabaseOption = None,
    json: JsonOption = False,
) -> None:
    """List the runs and sum up the last one's wafer, or with --json give every result."""
    from cell import open_results
    from cell.cli._database import database_path
    from cell.store import Selection, reading

    path, selection = database_path(station, database), Selection(run, lot, wafer)
    if database is None and run is None and not path.exists():
        if not json:
            print("Nothing has been run on this station yet.")
        return
    if json:
        found = open_results(path).stream(run=run, lot=lot, wafer=wafer, all_attempts=all_attempts)
        for result in found:
            print_json(result.to_json())
        return
    from cell.cli._summary import print_summary

    with reading(path) as reader:
        runs = reader.chosen(selection)
        if len(runs) > 1:
            rows = [("run", "lot", "wafer", "state", "pass", "fail", "invalid")]
            for each in runs:
                passed, failed, invalid = map(str, reader.tally(each.id).values())
                rows.append((each.id, each.lot, each.wafer, each.state, passed, failed, invalid))
            print_table(rows)
            print()
        begun = [each for each in runs if each.state not in ("queued", "dropped")] or runs
        if begun:
            last = begun[-1]
            print_summary(reader, [r for r in begun if (r.lot, r.wafer) == (last.lot, last.wafer)])
        else:
            print("No run matches.")


@app.command(rich_help_panel=DATA, epilog=example("cell backup monday.db"))
def backup(
    target: Annotated[Path, typer.Argument(metavar="FILE", help="The copy to write.")],
    station: StationOption = None,
    database: DatabaseOption = None,
) -> None:
    """Make a consistent copy of the database, also during a run."""
    from cell.cli._database import database_path
    from cell.store import back_up

    back_up(database_path(station, database), target)
    print(f"Wrote {target}.")
