"""Quantities in files and flags, parsed against the unit that the field expects.

Knowing the unit first settles what a general parser must guess: `11 T` is tesla and not tera,
`300 K` is kelvin and not kilo, and `5 m` is metres where a length is due.
"""

import math
import re
import unicodedata
from decimal import Decimal
from functools import cache, partial
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict

_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "c": -2, "k": 3, "M": 6, "G": 9}
_SPELLINGS = {"Ω": "ohm", "Ohm": "ohm", "ohms": "ohm", "dec": "decade", "sec": "s", "hz": "Hz"}
_MINUTES = {"min": Decimal(60), "h": Decimal(3600)}
_CELSIUS = ("degC", "°C", "degc")
_NUMBER = re.compile(r"([+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,3})?)\s*(.*)", re.S)


def parse_quantity(value: object, unit: str, *, difference: bool = False) -> float:
    """Return `value` in the SI `unit`. A bare number is already SI.

    With `difference`, degrees Celsius are a span and carry no offset.
    """
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError(f'expected a quantity such as "{f"1 {unit}".strip()}", got {value!r}')
    if isinstance(value, str):
        number = _parse_text(value, unit, difference)
    else:
        number = float(Decimal(value))  # an integer too large for a float becomes infinity
    if not math.isfinite(number):
        raise ValueError(f"expected a finite number, got {value!r:.40}")
    return number


def _parse_text(text: str, unit: str, difference: bool) -> float:
    plain = unicodedata.normalize("NFKC", text).replace("μ", "u").replace("−", "-").strip()
    if re.search(r"\d\s*,\s*\d", plain):
        raise ValueError(f"{text!r} has a comma in its number; write decimals with a point")
    match = _NUMBER.fullmatch(plain)
    if match is None:
        raise ValueError(f'expected a quantity such as "{f"1 {unit}".strip()}", got {text!r}')
    number, written = Decimal(match[1]), match[2].strip()
    if unit == "K" and written in _CELSIUS:
        return float(number if difference else number + Decimal("273.15"))
    scale = _scale(written, unit)
    if scale is None:
        raise ValueError(f"expected {f'a value in {unit}' if unit else 'no unit'}, got {text!r}")
    return float(number * scale)


@cache
def _scale(written: str, unit: str) -> Decimal | None:
    if written in ("", unit):
        return Decimal(1)
    if written.strip("1") == "":  # `1 1` is no number
        return None
    if written == "%":
        return Decimal("0.01") if unit in ("", "1") else None
    given, wanted = _factors(written), _factors(unit)
    if [power for _, power in given] != [power for _, power in wanted]:
        return None
    scale = Decimal(1)
    for (name, power), (base, _) in zip(given, wanted, strict=True):
        factor = _prefix(_SPELLINGS.get(name, name), base)
        if factor is None:
            return None
        scale *= factor**power
    return scale


def _factors(unit: str) -> list[tuple[str, int]]:
    """Split `cm^2/Vs` into [(cm, 2), (V, -1), (s, -1)]."""
    unit = unit.replace("Vs", "V.s").replace("(", "").replace(")", "")
    factors = []
    for position, side in enumerate(unit.split("/")):
        for term in [] if side.strip() in ("", "1") else re.split(r"[\s.*·]+", side.strip()):
            match = re.fullmatch(r"(\D+?)\^?(-?\d{1,2})?", term)
            name, power = match.groups() if match else ("?", None)
            factors.append((name, int(power or 1) * (-1 if position else 1)))
    return factors


def _prefix(name: str, base: str) -> Decimal | None:
    if name == base or (base == "K" and name in _CELSIUS):
        return Decimal(1)
    if base == "s" and name in _MINUTES:
        return _MINUTES[name]
    if name[0] in _PREFIXES and _SPELLINGS.get(name[1:], name[1:]) == base:
        return Decimal(10) ** _PREFIXES[name[0]]
    return None


def format_quantity(value: float, unit: str, digits: int = 4) -> str:
    """Write a value for people: `412 mV`. Kelvins and compound units take no prefix."""
    if value == 0 or unit not in ("V", "A", "S", "F", "m", "ohm", "W", "Hz", "V/decade", "V/V"):
        return f"{float(f'{value:.{digits}g}'):g} {'' if unit == '1' else unit}".strip()
    rounded = float(f"{value:.{digits}g}")
    power = min(max(math.floor(math.log10(abs(rounded)) / 3) * 3, -15), 9)
    prefix = next((letter for letter, p in _PREFIXES.items() if p == power), "")
    return f"{rounded / 10**power:.{max(digits, 3)}g} {prefix}{unit}"


def in_unit(unit: str, *, difference: bool = False) -> BeforeValidator:
    """Annotate a float field of a settings model with the SI unit that it expects."""
    return BeforeValidator(partial(_validate, unit, difference))


def _validate(unit: str, difference: bool, value: object) -> float:
    return parse_quantity(value, unit, difference=difference)


class Settings(BaseModel):
    """A frozen table of settings in which an unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


Number = Annotated[float, in_unit("")]
Volts = Annotated[float, in_unit("V")]
Amperes = Annotated[float, in_unit("A")]
Ohms = Annotated[float, in_unit("ohm")]
Watts = Annotated[float, in_unit("W")]
Farads = Annotated[float, in_unit("F")]
Hertz = Annotated[float, in_unit("Hz")]
Metres = Annotated[float, in_unit("m")]
Seconds = Annotated[float, in_unit("s")]
Tesla = Annotated[float, in_unit("T")]
Kelvin = Annotated[float, in_unit("K")]
KelvinSpan = Annotated[float, in_unit("K", difference=True)]
