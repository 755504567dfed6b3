"""From files, folders and flags to one sample per file."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from cell._errors import InputError
from cell._units import parse_quantity
from cell.cli._steps import split_pair
from cell.extract import Curve, Sample
from cell.extract._internal import Polarity, infer_polarity
from cell.formats import Hints, is_data_file, read

# A bare number is SI, so `--length 0.13` would otherwise pass for 13 cm.
_LARGEST_M = {"--width": 1.0, "--length": 0.01}


@dataclass(frozen=True)
class Facts:
    """What flags say of one file's device. None leaves the file's own value."""

    polarity: Polarity | None = None
    width_m: float | None = None
    length_m: float | None = None
    temperature_k: float | None = None
    field_t: float | None = None
    attributes: Mapping[str, float] = field(default_factory=dict)


def find_files(paths: Iterable[Path]) -> list[Path]:
    """Each file as given, and each folder's data files at any depth, by name."""
    found: list[Path] = []
    for path in paths:
        try:
            inside = sorted(filter(is_data_file, path.rglob("*"))) if path.is_dir() else [path]
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from error
        if not inside:
            raise InputError(f"{path}: holds no data files")
        found += inside
    return found


def quantity(flag: str, text: str, unit: str) -> float:
    """A flag's value in SI."""
    try:
        value = parse_quantity(text, unit)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from error
    if unit in ("m", "K") and value <= 0:
        raise InputError(f"{flag}: expected a value above 0 {unit}, got {text!r}")
    if value > _LARGEST_M.get(flag, value):
        raise InputError(f"{flag}: {value:g} m is no transistor's size; add a unit, as in 10um")
    return value


def per_file(flag: str, texts: Sequence[str], unit: str, count: int) -> list[float | None]:
    """A flag's value for each file: given not at all, once for all, or once for each."""
    values: list[float | None] = [quantity(flag, text, unit) for text in texts]
    if len(values) not in (0, 1, count):
        raise InputError(
            f"{flag}: given {len(values)} times for {count} files; give it once, or once per file"
        )
    return values if len(values) == count else (values or [None]) * count


def attributes_per_file(pairs: Sequence[str], count: int) -> list[dict[str, float]]:
    """`--attribute NAME=VALUE` for each file; each name follows the rule of `per_file`."""
    texts: dict[str, list[str]] = {}
    for pair in pairs:
        name, value = split_pair("--attribute", pair, "NAME=VALUE")
        texts.setdefault(name, []).append(value)
    tables: list[dict[str, float]] = [{} for _ in range(count)]
    for name, given in texts.items():
        values = per_file(f"--attribute {name}", given, "", count)
        for table, number in zip(tables, values, strict=True):
            table[name] = number or 0.0
    return tables


def load(path: Path, hints: Hints, facts: Facts) -> Sample:
    """Read one file. Flags outrank the curves' own evidence, which outranks the header."""
    record = read(path, hints)
    polarity = facts.polarity or infer_polarity(record.curves) or record.polarity or "n"
    curves = record.curves
    if polarity == "p" and hints.vd_v is not None and hints.vd_v > 0:
        curves = tuple(_negative_vd(curve, hints.vd_v) for curve in curves)
    return Sample(
        curves,
        polarity,
        facts.width_m or record.width_m,
        facts.length_m or record.length_m,
        facts.temperature_k or record.temperature_k,
        facts.field_t or 0.0,
        attributes={**record.attributes, **facts.attributes},
        name=str(path),
    )


def _negative_vd(curve: Curve, given: float) -> Curve:
    """`--vd 50mV` for a pMOS is a magnitude."""
    if curve.bias.get("vd") != given:
        return curve
    return replace(curve, bias={**curve.bias, "vd": -given})
