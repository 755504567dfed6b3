"""`cell extract`: the daemon's extraction, on saved files or on a stored run."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from cell._errors import InputError
from cell.cli._app import DATA, DatabaseOption, JsonOption, StationOption, app, example
from cell.cli._output import print_json

_PER_FILE = "Once for all files, or once for each."
Texts = list[str] | None


@app.command(
    rich_help_panel=DATA, epilog=example("cell extract idvg.csv --width 10um --length 130nm")
)
def extract(
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="FILE", help="Data files or folders.")
    ] = None,
    method: Annotated[
        Texts,
        typer.Option(metavar="ID", help="One of `cell methods`; repeat it to chain methods."),
    ] = None,
    assignments: Annotated[
        Texts,
        typer.Option("--set", metavar="KEY=VALUE", help="A setting; METHOD.KEY names the method."),
    ] = None,
    width: Annotated[
        Texts, typer.Option(metavar="W", help=f"Total width, multiplier included. {_PER_FILE}")
    ] = None,
    length: Annotated[Texts, typer.Option(metavar="L", help=f"Drawn length. {_PER_FILE}")] = None,
    polarity: Annotated[
        Literal["n", "p"] | None, typer.Option(help="Default: what the curves show.")
    ] = None,
    vd: Annotated[
        str | None, typer.Option(metavar="V", help="The drain bias, where the file lacks it.")
    ] = None,
    temperature: Annotated[
        Texts, typer.Option(metavar="T", help=f"Such as 300K or 85degC. {_PER_FILE}")
    ] = None,
    field: Annotated[Texts, typer.Option(metavar="B", help=f"Magnetic field. {_PER_FILE}")] = None,
    attribute: Annotated[
        Texts,
        typer.Option(metavar="NAME=VALUE", help=f"A device fact in SI, such as dose. {_PER_FILE}"),
    ] = None,
    column: Annotated[
        Texts, typer.Option(metavar="vg=NAME", help="Which of the file's columns holds a quantity.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the extraction on the curves: .png, .svg or .pdf."),
    ] = None,
    run: Annotated[
        str | None, typer.Option("--run", help="A stored run to judge again, in place of files.")
    ] = None,
    recipe: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The methods and limits for `--run`.")
    ] = None,
    station: StationOption = None,
    database: DatabaseOption = None,
    json: JsonOption = False,
) -> None:
    """Extract parameters from saved curves.

    Without `--method` each curve gives the standard parameters that it supports. Flags override
    the files' own values, and bare numbers are SI.

    `--run RUN --recipe FILE` judges a stored run's curves again and tells what changes. The stored
    results stay as they are.
    """
    if run is not None or recipe is not None:
        from cell.cli._database import database_path
        from cell.cli._rejudge import rejudge

        if run is None or recipe is None:
            raise InputError("--run and --recipe go together; `cell results` lists the runs")
        facts = (width, length, polarity, vd, temperature, field, attribute, column, plot)
        if any((files, method, assignments, *facts)):
            raise InputError("--run takes no files or their flags; put the changes in the recipe")
        rejudge(database_path(station, database), run, recipe, json=json)
        return
    if not files:
        raise InputError("expected data files or folders, or --run with --recipe")

    from cell.cli._extract_files import Source, extract_files
    from cell.cli._extraction_view import as_json, as_text
    from cell.cli._sources import Facts, attributes_per_file, find_files, per_file, quantity
    from cell.cli._steps import capacitance_wanted, plan, split_pair
    from cell.formats import Hints, check_flags

    steps = plan(method or (), assignments or ())
    columns = dict(split_pair("--column", text, "a pair such as vg=NAME") for text in column or ())
    vd_v = None if vd is None else quantity("--vd", vd, "V")
    junction = any("junction" in step.method.kinds for step in steps)
    hints = Hints(columns, vd_v, capacitance_wanted(steps), junction)
    check_flags(hints)
    paths, named = find_files(files), set(files)
    if plot is not None:
        from cell.report import check_plot, write_plot

        check_plot(plot, len(paths))
    stated = zip(
        per_file("--width", width or (), "m", len(paths)),
        per_file("--length", length or (), "m", len(paths)),
        per_file("--temperature", temperature or (), "K", len(paths)),
        per_file("--field", field or (), "T", len(paths)),
        attributes_per_file(attribute or (), len(paths)),
        strict=True,
    )
    sources = [
        Source(path, Facts(polarity, *values), path in named)
        for path, values in zip(paths, stated, strict=True)
    ]
    lines, failures = extract_files(sources, hints, steps)
    if json:
        for line in lines:
            print_json(as_json(line))
    else:
        for text in as_text(lines):
            print(text)
    if plot is not None and lines:
        write_plot(plot, lines)
    if failures:
        raise typer.Exit(2)
