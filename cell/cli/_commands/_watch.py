"""`cell watch`: the live screen."""

import sys
from typing import Annotated

import typer

from cell._errors import InputError
from cell.cli import _broker_options as flags
from cell.cli._app import OPERATE, StationOption, app, example


@app.command(rich_help_panel=OPERATE, epilog=example("cell watch --broker localhost:1883"))
def watch(
    context: typer.Context,
    station: StationOption = None,
    broker: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Show every cell on this broker, read-only."),
    ] = None,
    tls: flags.TlsOption = False,
    ca_file: flags.CaFileOption = None,
    certificate: flags.CertificateOption = None,
    key: flags.KeyOption = None,
    username: flags.UsernameOption = None,
    password_file: flags.PasswordFileOption = None,
    password_env: flags.PasswordEnvOption = None,
) -> None:
    """Show the cell live, with keys to start, pause, stop and abort. Quitting leaves it alone."""
    from textual.app import App

    from cell._locate import daemon_socket, find_station
    from cell.screen import BrokerFeed, FleetWatch, LocalWatch

    access = flags.access_of(context)
    screen: App[None]
    if broker is None:
        if any(access.values()):
            raise InputError("TLS and login options need --broker HOST:PORT")
        screen = LocalWatch(daemon_socket(station), find_station(station).with_name("recipe.toml"))
    elif station is not None:
        raise InputError("give --station or --broker, not both")
    else:
        screen = FleetWatch(BrokerFeed(flags.dialler_for(broker, **access)))
    if not (sys.stdin.isatty() and sys.stdout.isatty()):
        raise InputError("`cell watch` needs a terminal (`ssh -t`); scripts use `cell status`")
    screen.run()
    raise typer.Exit(screen.return_code or 0)
