"""A consistent copy of a database that may be in use."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from cell._errors import CellError, InputError
from cell.store._schema import open_for_reading


def back_up(database: Path, target: Path) -> None:
    """The copy appears under its name only once it is whole and on disk."""
    if target.exists():
        raise InputError(f"{target}: exists already; a backup never overwrites")
    if not target.parent.is_dir():
        raise InputError(f"{target}: there is no folder {target.parent}")
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        with closing(open_for_reading(database)) as source:
            with closing(sqlite3.connect(partial)) as copy:
                source.conn.backup(copy)
                copy.execute("PRAGMA journal_mode = DELETE")
            partial.rename(target)
    except (sqlite3.Error, OSError) as error:
        raise CellError(f"{target}: the backup failed: {error}") from error
    finally:
        partial.unlink(missing_ok=True)
