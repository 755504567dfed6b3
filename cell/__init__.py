"""The controller of a probe-station test cell. The names here and in `cell.extract` are public.

Each is loaded at its first use, since `cell status` must start fast.
"""

import importlib
from typing import TYPE_CHECKING

from cell._errors import CellError, InputError, UnavailableError

if TYPE_CHECKING:
    from cell._client import Client
    from cell._results import open_results
    from cell.formats import read_curves

    __version__: str

__all__ = ["CellError", "Client", "InputError", "UnavailableError", "open_results", "read_curves"]
_HOMES = {"read_curves": "cell.formats", "Client": "cell._client", "open_results": "cell._results"}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("probe-cell")
    if name not in _HOMES:
        raise AttributeError(f"module 'cell' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    """So that a notebook completes the names that are not loaded yet."""
    return sorted({*globals(), *_HOMES, "__version__"})
