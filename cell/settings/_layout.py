"""Dies and device geometry, as both a recipe and the twin's wafer describe them."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, StrictInt

from cell._errors import suggestion
from cell._units import Metres, Settings

MAX_DIES = 100_000
Die = tuple[int, int]
Terminal = Literal["gate", "drain", "source", "body"]
TERMINALS: tuple[Terminal, ...] = ("gate", "drain", "source", "body")
_OTHER_NAMES = {
    "base": "gate",
    "collector": "drain",
    "emitter": "source",
    "anode": "drain",
    "cathode": "source",
    "back_gate": "body",
}


def _read_map(dies: Any) -> Any:
    if not isinstance(dies, str):
        return dies
    rows = ["".join(line.split()) for line in dies.splitlines() if line.strip()]
    for number, row in enumerate(rows, 1):
        if set(row) - set("Xx.") or len(row) != len(rows[0]):
            raise ValueError(
                f"row {number} of the map is {row[:40]!r}; rows are of one length, "
                "with X for a die and . for none"
            )
    return [(x, y) for y, row in enumerate(rows) for x, mark in enumerate(row) if mark != "."]


def _distinct(dies: tuple[Die, ...]) -> tuple[Die, ...]:
    seen = set()
    for die in dies:
        if die in seen:
            raise ValueError(f"die {list(die)} is listed twice")
        seen.add(die)
    return dies


_Index = Annotated[StrictInt, Field(ge=-32767, le=32767)]
Dies = Annotated[
    tuple[tuple[_Index, _Index], ...],
    Field(min_length=1, max_length=MAX_DIES),
    BeforeValidator(_read_map),
    AfterValidator(_distinct),
]


def _read_pins(pins: Any) -> Any:
    if not isinstance(pins, dict):
        return pins
    read = {}
    for name, pin in pins.items():
        terminal = _OTHER_NAMES.get(name, name)
        if terminal not in TERMINALS:
            raise ValueError(
                f"no terminal {name!r}; {suggestion(name, [*TERMINALS, *_OTHER_NAMES])}"
            )
        if terminal in read:
            raise ValueError(f"{name} is the same terminal as another one listed")
        read[terminal] = pin
    return read


def _separate(pins: dict[Terminal, int]) -> dict[Terminal, int]:
    for first in pins:
        for second in pins:
            shared = pins[first] == pins[second]
            if first < second and shared and (first, second) != ("body", "source"):
                raise ValueError(f"{first} and {second} are both on pin {pins[first]}")
    return pins


Pins = Annotated[
    dict[Terminal, Annotated[StrictInt, Field(ge=1)]],
    Field(min_length=2),
    BeforeValidator(_read_pins),
    AfterValidator(_separate),
]


def _plausible(metres: float) -> float:
    if not 1e-9 <= metres <= 0.1:
        raise ValueError(
            f'{metres:g} m is outside 1 nm to 100 mm; a bare number is in metres, so write "10 um"'
        )
    return metres


Size = Annotated[Metres, AfterValidator(_plausible)]


class Array(Settings):
    """The same transistor drawn wide enough for C-V through a matrix."""

    pins: Pins
    width: Size


class Layout(Settings):
    """Where a device is and how it is drawn. `width` is the total, multiplier included."""

    pins: Pins
    polarity: Literal["n", "p"]
    width: Size
    length: Size
    site: Annotated[StrictInt, Field(ge=0)] = 0
    array: Array | None = None
