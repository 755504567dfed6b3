"""The `cell` program: finds the command, and turns errors into one message and an exit code."""

import errno
import importlib
import pkgutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from cell._errors import CellError, InputError
from cell.cli import _commands
from cell.cli._output import print_error, print_version
from cell.cli._streams import ReaderGoneError, take_streams

if TYPE_CHECKING:
    import typer

_DISK_TROUBLE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


def command_tree() -> "typer.Typer":
    from cell.cli._app import DATA, OPERATE, SET_UP, app

    for found in pkgutil.iter_modules(_commands.__path__, f"{_commands.__name__}."):
        importlib.import_module(found.name)
    panels = [SET_UP, OPERATE, DATA]
    app.registered_commands.sort(
        key=lambda c: (panels.index(c.rich_help_panel or DATA), c.callback.__module__)
    )
    return app


def _quick_status(arguments: list[str]) -> bool:
    """Scripts poll `cell status`, and the command tree takes longer to load than all the rest."""
    rest = [argument for argument in arguments[1:] if argument != "--json"]
    named = len(rest) == 2 and rest[0] == "--station"
    if arguments[:1] != ["status"] or (rest and not named):
        return False
    from cell._client import Client
    from cell.cli._status_view import show_status

    show_status(Client(Path(rest[1]) if named else None).status(), "--json" in arguments)
    return True


def main() -> None:
    take_streams()
    try:
        _run(sys.argv[1:])
    except ReaderGoneError:
        pass
    except (CellError, OSError, UnicodeError) as error:
        told = _as_told(error)
        print_error(str(told))
        sys.exit(told.exit_code)


def _run(arguments: list[str]) -> None:
    try:
        if arguments == ["--version"]:  # as quick as the status
            print_version()
        elif not _quick_status(arguments):
            command_tree()(prog_name="cell")
    finally:
        with suppress(ReaderGoneError):  # which must not hide the command's own exit code
            sys.stdout.flush()


def _as_told(error: Exception) -> CellError:
    """For trouble with a file or a name that the command itself has not put into words."""
    if isinstance(error, UnicodeEncodeError | UnicodeDecodeError):
        near = error.object[max(error.start - 40, 0) : error.end + 40]
        return InputError(f"{near!r} is not {error.encoding.upper()} text")
    if isinstance(error, OSError) and error.filename is not None:
        kind = CellError if error.errno in _DISK_TROUBLE else InputError
        return kind(f"{error.filename}: {error.strerror}")
    return error if isinstance(error, CellError) else CellError(str(error))
