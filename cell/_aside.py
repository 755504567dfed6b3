"""Clears a path that the cell needs, without losing what is there."""

import os
import time
from contextlib import suppress
from itertools import count
from pathlib import Path


def is_at(path: Path | str, file: os.stat_result) -> bool:
    """Whether the path leads to that very file."""
    with suppress(OSError):
        return os.path.samestat(os.stat(path), file)
    return False


def spare_name(path: Path) -> Path:
    """An unused name beside the path, such as `cell.db.aside-20260105-100000`."""
    stem = f"{path.name}.aside-{time.strftime('%Y%m%d-%H%M%S', time.gmtime())}"
    taken = os.listdir(path.parent)
    names = (f"{stem}.{number}" if number else stem for number in count())
    return path.with_name(next(n for n in names if not any(t.startswith(n) for t in taken)))


def set_aside(path: Path) -> Path:
    return path.rename(spare_name(path))
