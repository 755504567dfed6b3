"""Which database a reading command opens."""

from pathlib import Path


def database_path(station: Path | None, database: Path | None) -> Path:
    from cell.settings import load_station

    return database or load_station(station).database
