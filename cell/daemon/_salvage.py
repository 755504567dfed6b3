"""The instruments of a station file that may have a fault anywhere, for `cell safe`."""

import difflib
import json
import os
import re
import tomllib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from cell._errors import InputError
from cell._locate import MAX_FILE_BYTES, last_served, served_file
from cell._text import decode, read_bytes
from cell._validation import validate
from cell.settings import InstrumentEntry, Station, load_station
from firmware_bridge._internal import drivers

Entries = dict[str, InstrumentEntry]
_Tables = dict[str, dict[str, Any]]
_HEADER = re.compile(r"\s*\[+([^\]#=,]*)\]*\s*(#.*)?|\s*([\w.-]+)\]\s*")
_LOOSE_PAIR = re.compile(r"""\s*(\w+)\s*[=: ]\s*["'“”]*([^"'“”#\s]+).*""")
_OWN_KEYS = {"model", "address"}


@dataclass
class Salvage:
    station: Station | None = None
    """None if the file has a fault."""
    entries: Entries = field(default_factory=dict)
    served: Entries = field(default_factory=dict)
    """Those of the last daemon that started with this file."""
    unreadable: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)


def note_served(station_file: Path, station: Station) -> None:
    """Write what `last_served` reads, unless it is there already."""
    entries = {name: entry.model_dump() for name, entry in station.instruments.items()}
    path = served_file(station_file)
    with suppress(OSError):
        places = {"file": os.path.realpath(station_file), "socket": str(station.socket)}
        text = json.dumps(places | {"instruments": entries})
        if last_served(station_file) != json.loads(text):
            draft = path.with_suffix(".new")
            draft.write_text(text)
            draft.replace(path)


def _last_served(station_file: Path) -> Entries:
    with suppress(LookupError, TypeError, AttributeError):
        tables = last_served(station_file)["instruments"]
        return {name: entry for name, table in tables.items() if (entry := _entry(table))}
    return {}


def salvage(station_file: Path) -> Salvage:
    """Raises `InputError` only where there is no instrument to act on."""
    served = _last_served(station_file)
    try:
        station = load_station(station_file)
    except InputError as error:
        found = _make_out(_tables(station_file), served)
        if not found.entries:
            raise
        found.remarks.insert(0, str(error))
        return found
    return Salvage(station, dict(station.instruments), served)


def _make_out(tables: _Tables, served: Entries) -> Salvage:
    found = Salvage(served=served)
    for name, table in tables.items():
        if entry := _entry(table):
            found.entries[name] = entry
        elif name in served:
            continue
        elif entry := _nearest_entry(table):
            found.entries[name] = entry
            found.remarks.append(f"{name}: taken for a {entry.model} at {entry.address}")
        else:
            found.unreadable.append(name)
    known = {(entry.model, entry.address) for entry in found.entries.values()}
    for name, entry in served.items():
        if name not in found.entries and (entry.model, entry.address) not in known:
            found.entries[name] = entry
            found.remarks.append(f"{name}: taken from the station that was last served")
    return found


def _entry(table: dict[str, Any]) -> InstrumentEntry | None:
    with suppress(ValueError):
        return validate(InstrumentEntry, table)
    return None


def _nearest(word: object, known: Iterable[str]) -> str | None:
    return next(iter(difflib.get_close_matches(str(word).lower(), list(known), 1, 0.75)), None)


def _nearest_entry(table: dict[str, Any]) -> InstrumentEntry | None:
    """A wrong guess of the model does no harm: a link checks the identity before any command."""
    keys = {_nearest(key, InstrumentEntry.model_fields): value for key, value in table.items()}
    model = _nearest(keys.pop("model", ""), [*drivers(), "manual"])
    kept: dict[str, Any] = {"model": model, "address": keys.pop("address", "")}
    if model is None or _entry(kept) is None:
        return None
    options = keys.pop("options", None)
    for key, value in keys.items():
        if key and _entry(kept | {key: value}):
            kept[key] = value
    for key, value in options.items() if isinstance(options, dict) and model in drivers() else ():
        more = {**kept.get("options", {}), _nearest(key, drivers()[model].defaults): value}
        if _entry(kept | {"options": more}):
            kept["options"] = more
    return _entry(kept)


def _tables(station_file: Path) -> _Tables:
    try:
        text = decode(read_bytes(station_file, MAX_FILE_BYTES), station_file, legacy="latin-1")
    except InputError:
        return {}
    try:
        top = tomllib.loads(text)
    except (ValueError, RecursionError):
        top = _line_by_line(text)
    tables: _Tables = {}
    for key, value in top.items():
        if not isinstance(value, dict):
            continue
        named = _nearest(key, ["instruments"]) is not None
        for name, table in (*value.items(), (key, value)):
            if isinstance(table, dict) and ("address" in table or (named and table is not value)):
                tables[name] = table
    return tables


def _line_by_line(text: str) -> dict[str, Any]:
    """TOML in which a bad line spoils only itself."""
    top: dict[str, Any] = {}
    table = top
    for number, line in enumerate(text.split("\n"), 1):
        if header := _HEADER.fullmatch(line):
            path = [part.strip("\"' ") for part in (header[1] or header[3] or "").split(".")]
            table = _table_at(top, path)
            continue
        pairs: dict[str, Any] = {}
        try:
            pairs = tomllib.loads(line)
        except (ValueError, RecursionError):
            if loose := _LOOSE_PAIR.fullmatch(line):
                pairs = {loose[1]: loose[2]}
        if any(pairs.get(key, table.get(key)) != table[key] for key in table.keys() & _OWN_KEYS):
            table = _table_at(top, ["instruments", f"line {number}"])  # its header is lost
        _merge(table, pairs)
    return top


def _table_at(table: dict[str, Any], path: list[str]) -> dict[str, Any]:
    for part in path:
        if not isinstance(table.get(part), dict):
            table[part] = {}
        table = table[part]
    return table


def _merge(table: dict[str, Any], pairs: dict[str, Any]) -> None:
    for key, value in pairs.items():
        if isinstance(value, dict):
            _merge(_table_at(table, [key]), value)
        else:
            table[key] = value
