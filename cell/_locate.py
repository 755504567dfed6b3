"""Where the station file and its sockets are. Imports little: `cell status` must start fast.

Only the socket's own key is read. So a station file with a fault elsewhere, as in the middle of
an edit, never keeps an operator from aborting. Nor does one that is gone: the daemon leaves a note.
"""

import json
import os
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from cell._errors import InputError
from cell._text import decode, read_bytes

MAX_FILE_BYTES = 1 << 20
DEFAULT_SOCKET = "cell.sock"
DEFAULT_TWIN_SOCKET = "twin.sock"


def read_text(path: Path) -> str:
    return decode(read_bytes(path, MAX_FILE_BYTES), path)


def station_path(option: Path | None) -> Path:
    return option or Path(os.environ.get("CELL_STATION") or "station.toml")


def find_station(option: Path | None) -> Path:
    path = station_path(option)
    if not path.exists():
        raise InputError(
            f"no station file at {path}; name one with --station or CELL_STATION, "
            "or make one with `cell init DIR`"
        )
    return path


def served_file(station_file: Path) -> Path:
    return station_file.parent / f".{station_file.name}.served"


def last_served(station_file: Path) -> dict[str, Any]:
    """The last daemon's note. It names its station file, so a copied folder never acts on it."""
    with suppress(InputError, OSError, ValueError, LookupError, TypeError):
        note: dict[str, Any] = json.loads(read_bytes(served_file(station_file), MAX_FILE_BYTES))
        if note["file"] == os.path.realpath(station_file):
            return note
    return {}


def daemon_socket(option: Path | None) -> Path:
    served = last_served(station_path(option)).get("socket")
    if isinstance(served, str) and os.path.exists(served):
        return Path(served)
    path = find_station(option)
    return _beside(path, _table(path).get("socket"), DEFAULT_SOCKET)


def twin_socket(option: Path | None) -> Path:
    path = find_station(option)
    table = _table(path).get("simulation")
    named = table.get("socket") if isinstance(table, dict) else None
    return _beside(path, named, DEFAULT_TWIN_SOCKET)


def _table(path: Path) -> dict[str, Any]:
    text = read_text(path)
    # The top-level keys come first, and may be whole where a later table is not.
    for part in (text, text.partition("\n[")[0]):
        try:
            return tomllib.loads(part)
        except (ValueError, RecursionError):
            continue
    return {}


def _beside(station: Path, named: object, default: str) -> Path:
    return station.parent / Path(named if isinstance(named, str) else default).expanduser()
