"""`cell tune`: the gains of a hot plate."""

from typing import Annotated

import typer

from cell._errors import InputError
from cell.cli._app import SET_UP, JsonOption, StationOption, app, example
from cell.cli._output import print_error, print_json

TemperatureOption = Annotated[
    str | None,
    typer.Option(
        "--temperature",
        metavar="T",
        help='Where to tune, such as "85 degC". Default: the middle of the station\'s range.',
    ),
]


@app.command("tune", rich_help_panel=SET_UP, epilog=example('cell tune --temperature "85 degC"'))
def tune(
    temperature: TemperatureOption = None, station: StationOption = None, json: JsonOption = False
) -> None:
    """Find a hot plate's PID gains by a relay autotune. The daemon must not be running."""
    import asyncio

    from cell._units import parse_quantity
    from cell.daemon import tune_plate
    from cell.environment import check_temperature
    from cell.settings import load_station

    loaded = load_station(station)
    thermal = loaded.thermal
    if thermal is None or thermal.plate is None:
        raise InputError(
            "the station has no [thermal.plate] to tune; a cryostat's gains are its controller's, "
            "and go in thermal.zones"
        )
    target_k = (thermal.minimum + thermal.maximum) / 2
    if temperature is not None:
        try:
            target_k = parse_quantity(temperature, "K")
            check_temperature(thermal, target_k)
        except ValueError as error:
            raise InputError(f"--temperature: {error}") from error
    if loaded.prober == "manual":
        typer.confirm("Are the probes lifted?", abort=True, err=True)

    gains = asyncio.run(tune_plate(loaded, target_k, lambda _, message: print_error(message)))
    if json:
        print_json({"temperature_k": target_k, **vars(gains)})
        return
    print(f"# Tuned at {target_k:g} K. These go in the station's [thermal.plate] table.")
    print(f'kp = "{gains.kp_w_per_k:.3g} W/K"')
    print(f'ti = "{gains.ti_s:.3g} s"')
    print(f'td = "{gains.td_s:.3g} s"')
