"""The one list of methods that the daemon, `cell extract` and the docs all use."""

import importlib
import pkgutil
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from importlib.metadata import EntryPoint, entry_points

from cell._errors import InputError, suggestion
from cell.extract import _methods
from cell.extract._method import Method

ENTRY_POINT_GROUP = "probe_cell.methods"
_load: Callable[[EntryPoint], object] = EntryPoint.load


def load_plug_ins_with(load: Callable[[EntryPoint], object]) -> None:
    """The daemon has its own way, which keeps their functions out of its process."""
    global _load
    _load = load
    methods.cache_clear()


def _built_in() -> Iterator[Method]:
    for found in pkgutil.iter_modules(_methods.__path__, f"{_methods.__name__}."):
        for value in vars(importlib.import_module(found.name)).values():
            if isinstance(value, Method):
                yield value


def _installed() -> Iterator[Method]:
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            value = _load(entry)
        except (Exception, SystemExit) as error:
            raise InputError(f"method plug-in {entry.value} does not load: {error}") from error
        if not isinstance(value, Method):
            raise InputError(f"method plug-in {entry.value} is not made with @method")
        yield value


@cache
def methods() -> Mapping[str, Method]:
    """Every method, under its id and under each alias."""
    registry: dict[str, Method] = {}
    for found in (*_built_in(), *_installed()):
        for name in (found.id, *found.aliases):
            if registry.setdefault(name, found) is not found:
                raise InputError(f"two methods are named {name!r}; rename the plug-in's")
    return dict(sorted(registry.items()))


def find_method(name: str) -> Method:
    """The method with this id or alias."""
    if name not in methods():
        raise InputError(f"no method {name!r}; {suggestion(name, methods())}")
    return methods()[name]
