"""`cell collect`: the results of many cells in one database."""

from pathlib import Path
from typing import Annotated

import typer

from cell.cli import _broker_options as flags
from cell.cli._app import DATA, app, example


@app.command(
    rich_help_panel=DATA, epilog=example("cell collect --broker localhost:1883 --database all.db")
)
def collect(
    context: typer.Context,
    broker: Annotated[str, typer.Option(metavar="HOST:PORT", help="The cells' broker.")],
    database: Annotated[Path, typer.Option(metavar="FILE", help="The database to add to.")],
    tls: flags.TlsOption = False,
    ca_file: flags.CaFileOption = None,
    certificate: flags.CertificateOption = None,
    key: flags.KeyOption = None,
    username: flags.UsernameOption = None,
    password_file: flags.PasswordFileOption = None,
    password_env: flags.PasswordEnvOption = None,
) -> None:
    """Merge every cell's results and events into one database, until a signal ends it."""
    import asyncio

    from cell.daemon import collect_until_signal, logging_to_stderr

    dialler = flags.dialler_for(broker, **flags.access_of(context))
    with logging_to_stderr():
        asyncio.run(collect_until_signal(dialler, database))
