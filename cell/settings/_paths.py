"""Paths in a settings file, which are relative to that file."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, ValidationInfo


def _anchor(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise ValueError("a path cannot hold a NUL character")
    return info.context / path.expanduser() if isinstance(info.context, Path) else path


Relative = Annotated[Path, AfterValidator(_anchor)]
