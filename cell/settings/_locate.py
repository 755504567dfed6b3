"""Where the station file is. Imports little, because `cell status` must start fast."""

import os
from pathlib import Path

from cell._errors import InputError

DEFAULT_SOCKET = "cell.sock"


def find_station(option: Path | None) -> Path:
    path = option or Path(os.environ.get("CELL_STATION") or "station.toml")
    if not path.exists():
        raise InputError(
            f"no station file at {path}; name one with --station or CELL_STATION, "
            "or make one with `cell init DIR`"
        )
    return path
