"""From `--method` and `--set` to a checked chain of methods."""

import tomllib
from collections.abc import Sequence

from cell._errors import InputError, suggestion
from cell._units import Settings
from cell._validation import validate
from cell.extract import Method, find_method, methods
from cell.extract._internal import CAPACITANCES, Call, Kind

STANDARD = (
    "vth-constant-current",
    "vth-gm-max",
    "subthreshold-swing",
    "dibl-vth-sat",
    "ion-ioff",
    "vth-cv-derivative",
    "cv-parasitic-removal",
)


def split_pair(flag: str, text: str, form: str) -> tuple[str, str]:
    """The two sides of a flag's `KEY=VALUE`."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"{flag}: expected {form}, got {text!r}")
    return key, value


def plan(names: Sequence[str], assignments: Sequence[str]) -> list[Call]:
    """The named methods in order, or else the standard ones, each with its share of `--set`."""
    chosen = list(dict.fromkeys(find_method(name) for name in names or STANDARD))
    tables: dict[Method, dict[str, object]] = {found: {} for found in chosen}
    for text in assignments:
        key, value = split_pair("--set", text, "KEY=VALUE or METHOD.KEY=VALUE")
        owner, _, key = key.rpartition(".")
        among = [find_method(owner)] if owner else chosen
        if among[0] not in tables:
            raise InputError(f"--set {text}: {owner} is not run; add --method {owner}")
        takers = [found for found in among if key in found.settings.model_fields]
        if not takers:
            keys = {name for found in among for name in found.settings.model_fields}
            raise InputError(f"--set {text}: unknown setting; {suggestion(key, keys)}")
        for found in takers:
            tables[found][key] = _literal(value)
    steps = [Call(found, _settings(found, tables[found]), not names) for found in chosen]
    _check_needs(steps)
    return steps


def capacitance_wanted(steps: Sequence[Call]) -> Kind | None:
    """What a bare `C` column must be, where all the C-V methods that were named agree."""
    wanted: set[Kind] = set()
    for method in (step.method for step in steps if not step.optional):
        wanted.update(kind for kind in (*method.curves, *method.any_of[:1]) if kind in CAPACITANCES)
    return wanted.pop() if len(wanted) == 1 else None


def _literal(text: str) -> object:
    """A number, boolean or list as TOML reads it; anything else, such as `50 mV`, is text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def _settings(found: Method, table: dict[str, object]) -> Settings:
    try:
        return validate(found.settings, table)
    except ValueError as error:
        raise InputError(f"--set {found.id}.{error}") from error


def _check_needs(steps: Sequence[Call]) -> None:
    given: set[str] = set()
    for step in steps:
        for name in step.method.needs:
            if name in given or getattr(step.settings, name, None) is not None:
                continue
            givers = sorted({found.id for found in methods().values() if name in found.parameters})
            ways = [f"put --method {giver} before it" for giver in givers[:1]]
            ways += [f"give --set {name}=VALUE"] * (name in step.method.settings.model_fields)
            raise InputError(f"{step.method.id} needs {name}; {' or '.join(ways)}")
        given.update(step.method.parameters)
