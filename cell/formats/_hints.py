"""What the user may tell a reader."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from cell._errors import InputError
from cell.extract._internal import Kind


class FlagError(InputError):
    """A flag is wrong in itself, whatever the file."""


@dataclass(frozen=True)
class Hints:
    """Facts from flags. `columns` maps a curve's column, such as `vg`, to its name in the file.

    `capacitance` says what a capacitance column holds where neither its name nor the file does,
    and `junction` that a bare V and I are a diode's.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    vd_v: float | None = None
    capacitance: Kind | None = None
    junction: bool = False
