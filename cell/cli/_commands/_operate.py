"""The commands that an operator gives a running daemon."""

from pathlib import Path
from typing import Annotated, Any

import typer

from cell._errors import CellError, UnavailableError
from cell._locate import daemon_socket, read_text
from cell._socket import ask
from cell._wording import yield_text
from cell.cli._app import OPERATE, JsonOption, StationOption, app, example
from cell.cli._output import print_error, print_json, print_table
from cell.cli._status_view import print_status, show_status


def _tell(station: Path | None, json: bool, **request: object) -> None:
    reply = ask(daemon_socket(station), request)
    (print_json if json else print_status)(reply)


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
            metavar="RUN", help="The run to measure drift from. Default: the wafer's first."
        ),
    ] = None,
    station: StationOption = None,
    json: JsonOption = False,
) -> None:
    """Start a run, or queue it behind the present one. Leaving the terminal does not end it."""
    socket, text = daemon_socket(station), read_text(recipe)
    attributes = dict(pair.partition("=")[::2] for pair in attribute or ())
    request = {"command": "start", "recipe": text, "source": str(recipe), "lot": lot}
    try:
        reply = ask(
            socket, request | {"wafer": wafer, "attributes": attributes, "baseline": baseline}
        )
    except UnavailableError:
        _check_alone(station, text, str(recipe))
        raise
    run = reply["accepted"]
    if json and not wait:
        print_json({"run": run, "queued": reply["run"] != run})
    elif not json:
        print(f"Run {run} {'has started' if reply['run'] == run else 'is queued'}.", flush=True)
    if wait:
        _wait(socket, run, json)


def _check_alone(station: Path | None, text: str, source: str) -> None:
    """A fault in the files is the better message, also when no daemon would take them."""
    import asyncio

    from cell.plan import check_offline
    from cell.settings import load_station, parse_recipe

    asyncio.run(check_offline(load_station(station), parse_recipe(text, source), source))


def _wait(socket: Path, run: str, json: bool) -> None:
    from cell.cli._follow import follow

    try:
        status = follow(socket, run)
    except KeyboardInterrupt:
        print_error("no longer watching; the run goes on. `cell stop` or `cell abort` ends it")
        raise typer.Exit(130) from None
    ending: dict[str, Any] = status["ending"]
    if json:
        print_json({"run": run} | ending)
    else:
        print(
            f"Run {run} {ending['state']}: {ending['done']} of {ending['total']} devices, "
            f"{yield_text(ending['passed'], ending['done'])} ({ending['passed']} pass, "
            f"{ending['failed']} fail, {ending['invalid']} invalid)."
        )
    if ending["state"] not in ("completed", "stopped"):
        raise CellError(status["fault"] or f"the run was {ending['state']}")


@app.command(rich_help_panel=OPERATE, epilog=example("cell stop"))
def stop(station: StationOption = None, json: JsonOption = False) -> None:
    """End the run after this device, and park. `cell resume` can continue it."""
    _tell(station, json, command="stop")


@app.command(rich_help_panel=OPERATE, epilog=example("cell pause"))
def pause(station: StationOption = None, json: JsonOption = False) -> None:
    """Hold after this device, with outputs off, probes up and the magnet held."""
    _tell(station, json, command="pause")


@app.command(rich_help_panel=OPERATE, epilog=example("cell resume"))
def resume(
    run: Annotated[
        str | None, typer.Option(help="A stopped or queued run. Default: the last, or the next.")
    ] = None,
    station: StationOption = None,
    json: JsonOption = False,
) -> None:
    """Go on after a pause, a stop or a reset, or confirm what the cell is waiting for."""
    _tell(station, json, command="resume", run=run)


@app.command(rich_help_panel=OPERATE, epilog=example("cell abort"))
def abort(station: StationOption = None, json: JsonOption = False) -> None:
    """End the run now and for good, and take the safe state."""
    _tell(station, json, command="abort")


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
    _tell(station, json, command="reset", persistent_field=persistent_field)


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
    request = {"command": "correct", "standard": standard, "pins": pins, "frequency": frequency}
    ask(daemon_socket(station), request, timeout_s=600.0)
    print(f"The meter now applies its {standard} correction.")


@app.command(rich_help_panel=OPERATE, epilog=example("cell queue --drop RUN"))
def queue(
    drop: Annotated[str | None, typer.Option(metavar="RUN", help="Drop this waiting run.")] = None,
    station: StationOption = None,
    json: JsonOption = False,
) -> None:
    """List the waiting runs, or drop one."""
    socket = daemon_socket(station)
    if drop is not None:
        ask(socket, {"command": "drop", "run": drop})
    runs = ask(socket, {"command": "queue"})["runs"]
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
    show_status(station, json)
