"""The `cell` program: finds the command, and turns errors into one message and an exit code."""

import importlib
import os
import pkgutil
import sys
from typing import TYPE_CHECKING

from cell._errors import CellError
from cell.console import _commands
from cell.console._output import print_error

if TYPE_CHECKING:
    import typer


def command_tree() -> "typer.Typer":
    from cell.console._app import app

    for found in pkgutil.iter_modules(_commands.__path__, f"{_commands.__name__}."):
        importlib.import_module(found.name)
    return app


def main() -> None:
    try:
        command_tree()(prog_name="cell")
    except CellError as error:
        print_error(str(error))
        sys.exit(error.exit_code)
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would flush once more at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
