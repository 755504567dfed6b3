"""From TOML text to a checked model, or to one message that names the file, key and cause."""

import re
import tomllib
import typing
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ValidationError
from pydantic_core import ErrorDetails

from cell._errors import InputError, suggestion

MAX_NAME_LENGTH = 64
_Model = TypeVar("_Model", bound=BaseModel)


def check_name(name: str) -> str:
    """Any short line of text may name a lot, a wafer or a device."""
    if not name.strip() or len(name) > MAX_NAME_LENGTH or not name.isprintable():
        raise ValueError(
            f"a name is 1 to {MAX_NAME_LENGTH} printable characters, not {name[:80]!r}"
        )
    return name


Name = Annotated[str, AfterValidator(check_name)]
OneOrMore = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])


def error_at(key: str, message: str) -> ValidationError:
    """For a table's validator to raise about one of its keys."""
    return ValidationError.from_exception_data(
        key, [{"type": "value_error", "loc": (key,), "input": key, "ctx": {"error": message}}]
    )


def parse(model: type[_Model], text: str, source: str, context: object = None) -> _Model:
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source}: {_explain_syntax(error, text)}") from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{source}: a value is nested too deeply or is too long") from error
    if not table:
        raise InputError(f"{source}: holds no settings; is it cut short?")
    try:
        return validate(model, table, context=context)
    except ValueError as error:
        raise InputError(f"{source}: {error}") from error


def validate(
    model: type[_Model], table: Mapping[str, Any], under: Sequence[str] = (), context: object = None
) -> _Model:
    """Raises `ValueError` with the first fault, its key prefixed by `under`."""
    try:
        return model.model_validate(table, context=context)
    except ValidationError as error:
        # A misspelt key also shows as a missing one; the misspelling is the cause.
        first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        key = ".".join(str(part) for part in (*under, *first["loc"]) if part != "[key]")
        raise ValueError(f"{key}{': ' if key else ''}{_explain(model, first)}") from error


def _explain_syntax(error: tomllib.TOMLDecodeError, text: str) -> str:
    where = re.search(r"at line (\d+)", str(error))
    lines = text.split("\n")
    if where is None or int(where[1]) >= len(lines):
        return f"is not valid TOML, and may be cut short: {error}"
    line = lines[int(where[1]) - 1].strip()
    return f"is not valid TOML: {error}" + ("" if "pass" in line.lower() else f": {line[:80]}")


def _explain(model: type[BaseModel], error: ErrorDetails) -> str:
    match error["type"]:
        case "extra_forbidden":
            *path, key = error["loc"]
            return f"unknown key; {suggestion(str(key), _keys(model, path))}"
        case "missing":
            return "is missing"
        case "value_error":
            return error["msg"].removeprefix("Value error, ")
        case "model_type" | "dict_type":
            return f"expected a table, got {error['input']!r:.80}"
        case "too_long" | "too_short":
            return error["msg"].replace("Tuple", "a list").replace(" after validation", "").lower()
        case "tuple_type":
            return f"expected a list, got {error['input']!r:.80}"
    return f"{error['msg'].replace('Input should be', 'expected')}, got {error['input']!r:.80}"


def _keys(annotation: object, path: Sequence[int | str]) -> list[str]:
    """The keys of the table that `path` leads to."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = {field.alias or name: field for name, field in annotation.model_fields.items()}
        if not path:
            return list(fields)
        if field := fields.get(str(path[0])):
            return _keys(field.annotation, path[1:])
        return _keys(annotation.__annotations__.get("__pydantic_extra__"), path)
    indexed = typing.get_origin(annotation) in (dict, tuple, list)
    inner = typing.get_args(annotation)
    return [key for part in inner for key in _keys(part, path[1:] if indexed else path)]
