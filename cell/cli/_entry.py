"""The `cell` program: finds the command, and turns errors into one message and an exit code."""

import importlib
import io
import os
import pkgutil
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from cell._errors import CellError
from cell.cli import _commands
from cell.cli._output import print_error

if TYPE_CHECKING:
    import typer


def command_tree() -> "typer.Typer":
    from cell.cli._app import DATA, OPERATE, SET_UP, app

    for found in pkgutil.iter_modules(_commands.__path__, f"{_commands.__name__}."):
        importlib.import_module(found.name)
    app.registered_commands.sort(
        key=lambda c: [SET_UP, OPERATE, DATA].index(c.rich_help_panel or DATA)
    )
    return app


def _quick_status(arguments: list[str]) -> bool:
    """Scripts poll `cell status`, and the command tree takes longer to load than all the rest."""
    rest = [argument for argument in arguments[1:] if argument != "--json"]
    named = len(rest) == 2 and rest[0] == "--station"
    if arguments[:1] != ["status"] or (rest and not named):
        return False
    from cell.cli._status_view import show_status

    show_status(Path(rest[1]) if named else None, "--json" in arguments)
    return True


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name may be beyond the locale
    try:
        if not _quick_status(sys.argv[1:]):
            command_tree()(prog_name="cell")
    except CellError as error:
        print_error(str(error))
        sys.exit(error.exit_code)
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would flush once more at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
