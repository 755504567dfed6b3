"""The commands that an operator gives a running daemon."""

from pathlib import Path
from typing import Annotated

import typer

from cell._client import Client
from cell._errors import CellError, UnavailableError
from cell._locate import read_text
from cell._wording import yield_text
from cell.cli._app import OPERATE, JsonOption, StationOption, app, example
from cell.cli._output import print_error, print_json, print_table
from cell.cli._status_view import show_status


@app.command(
    rich_help_panel=OPERATE, epilog=example("cell start recipe.toml --lot L1 --wafer 01 --wait")
)
def start(
    recipe: Annotated[Path, typer.Argument(help="The recipe file.")],
    lot: Annotated[str, typer.Option(help="The lot's name.")],
    wafer: Annotated[str, typer.Option(help="The wafer's name.")],
    wait: Annotated[bool, typer.Option("--wait", help="Show progress until the run ends.")] = False,
    attribute: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="A fact of the run, in SI, such as dose=500."),
    ] = None,
    baseline: Annotated[
        str | None,
        typer.Option(
            metavar="RUN",
            help="The run to measure drift from. Default: the wafer's first undosed one.",
        ),
    ] = None,
    station: StationOption = None,
    json: JsonOption = False,
) -> None:
    """Start a run, or queue it behind the present one. Leaving the terminal does not end it."""
    client = Client(station)
    attributes = dict(pair.partition("=")[::2] for pair in attribute or ())
    try:
        run = client.start(recipe, lot=lot, wafer=wafer, attributes=attributes, baseline=baseline)
    except UnavailableError:
        _check_alone(station, read_text(recipe), str(recipe))
        raise
    queued = any(waiting["run"] == run for waiting in client.queue())
    if json and not wait:
        print_json({"run": run, "queued": queued})
    elif not json:
        print(f"Run {run} {'is queued' if queued else 'has started'}.", flush=True)
    if wait:
        _wait(client, run, json)


def _check_alone(station: Path | None, text: str, source: str) -> None:
    """A fault in the files is the better message, also when no daemon would take them."""
    import asyncio

    from cell.plan import check_offline
    from cell.settings import load_station, parse_recipe

    asyncio.run(check_offline(load_station(station), parse_recipe(text, source), source))


def _wait(client: Client, run: str, json: bool) -> None:
    from cell.cli._progress import follow

    try:
        ending = follow(client, run)
    except KeyboardInterrupt:
        print_error("no longer watching; the run goes on. `cell stop` or `cell abort` ends it")
        raise typer.Exit(130) from None
    if json:
        print_json(ending)
    else:
        print(
            f"Run {run} {ending['state']}: {ending['done']} of {ending['total']} devices, "
            f"{yield_text(ending['passed'], ending['done'])} ({ending['passed']} pass, "
            f"{ending['failed']} fail, {ending['invalid']} invalid); "
            f"{ending['good_dies']} of {ending['dies']} dies are good."
        )
    if ending["state"] not in ("completed", "stopped"):
        raise CellError(client.status()["fault"] or f"the run was {ending['state']}")


@app.command(rich_help_panel=OPERATE, epilog=example("cell stop"))
def stop(station: StationOption = None, json: JsonOption = False) -> None:
    """End the run after this device, and park. `cell resume` can continue it."""
    show_status(Client(station).stop(), json)


@app.command(rich_help_panel=OPERATE, epilog=example("cell pause"))
def pause(station: StationOption = None, json: JsonOption = False) -> None:
    """Hold after this device, with outputs off, probes up and the magnet held."""
    show_status(Client(station).pause(), json)


@app.command(rich_help_panel=OPERATE, epilog=example("cell resume"))
def resume(
    run: Annotated[
        str | None, typer.Option(help="A stopped or queued run. Default: the last, or the next.")
    ] = None,
    station: StationOption = None,
    json: JsonOption = False,
) -> None:
    """Go on after a pause, a stop or a reset, or confirm what the cell is waiting for."""
    show_status(Client(station).resume(run), json)


@app.command(rich_help_panel=OPERATE, epilog=example("cell abort"))
def abort(station: StationOption = None, json: JsonOption = False) -> None:
    """End the run now and for good, and take the safe state."""
    show_status(Client(station).abort(), json)


@app.command(rich_help_panel=OPERATE, epilog=example("cell park"))
def park(
    wait: Annotated[bool, typer.Option(help="Return once parked (default), or at once.")] = True,
    probes_up: Annotated[
        bool, typer.Option("--probes-up", help="Confirm that a manual prober's probes are up.")
    ] = False,
    station: StationOption = None,
    json: JsonOption = False,
) -> None:
    """Go to the parking field and temperature now, in any state. A run stops, and can resume."""
    from cell.cli._progress import showing_progress

    with showing_progress() as show:
        parked = Client(station).park(wait=wait, probes_up=probes_up, on_status=show)
    show_status(parked, json)


@app.command(rich_help_panel=OPERATE, epilog=example("cell reset"))
def reset(
    persistent_field: Annotated[
        str | None,
        typer.Option(help='The field that the coil really holds, where that is disputed: "5 T".'),
    ] = None,
    station: StationOption = None,
    json: JsonOption = False,
) -> None:
    """Clear a latched fault once its cause is gone. Nothing restarts by itself."""
    show_status(Client(station).reset(persistent_field), json)


@app.command(rich_help_panel=OPERATE, epilog=example("cell correct open --pins 5 6"))
def correct(
    standard: Annotated[str, typer.Argument(help="open, or short with the two pins shorted.")],
    pins: Annotated[
        tuple[int, int] | None,
        typer.Option(metavar="HIGH LOW", help="The pins to route the meter to, with a matrix."),
    ] = None,
    frequency: Annotated[str, typer.Option(help="The frequency of the C-V tests.")] = "1 MHz",
    station: StationOption = None,
) -> None:
    """With the probes up, measure the fixture and correct the capacitance meter for it."""
    Client(station).correct(standard, pins=pins, frequency=frequency)
    print(f"The meter now applies its {standard} correction.")


@app.command(rich_help_panel=OPERATE, epilog=example("cell queue --drop RUN"))
def queue(
    drop: Annotated[str | None, typer.Option(metavar="RUN", help="Drop this waiting run.")] = None,
    station: StationOption = None,
    json: JsonOption = False,
) -> None:
    """List the waiting runs, or drop one."""
    client = Client(station)
    if drop is not None:
        client.drop(drop)
    runs = client.queue()
    if json:
        for run in runs:
            print_json(run)
    elif runs:
        keys = ("run", "lot", "wafer", "operator")
        print_table([keys, *([run[key] for key in keys] for run in runs)])
    else:
        print("No run is waiting.")


@app.command(rich_help_panel=OPERATE, epilog=example("cell status --json"))
def status(station: StationOption = None, json: JsonOption = False) -> None:
    """Show the cell's state once."""
    show_status(Client(station).status(), json)
