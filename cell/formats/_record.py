"""What a reader gives back, and what the user may tell it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from cell._errors import InputError
from cell.extract import Curve
from cell.extract._internal import Kind, Polarity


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


@dataclass(frozen=True)
class Record:
    """One file's curves, and what the file says of its device. None is for what it leaves out."""

    curves: tuple[Curve, ...]
    polarity: Polarity | None = None
    width_m: float | None = None
    length_m: float | None = None
    temperature_k: float | None = None
    attributes: Mapping[str, float] = field(default_factory=dict)
