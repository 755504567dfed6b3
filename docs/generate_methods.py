"""Writes docs/methods.md from the registry. Run `python docs/generate_methods.py`."""

import inspect
import re
import typing
from functools import partial
from pathlib import Path

from pydantic import BeforeValidator
from pydantic.fields import FieldInfo

from cell._units import format_quantity
from cell.extract import Method, methods

PAGE = Path(__file__).with_name("methods.md")
HEADINGS = ("Input", "Equation", "Window", "Refuses", "Prefer")
INTRODUCTION = """\
# Method reference

<!-- Generated from the methods' docstrings by `python docs/generate_methods.py`. -->

A method is named by its id in a recipe, in [`cell extract`](extract.md) and in
[Python](python.md). Values are in SI, and "1" is a pure number. Equations and settings are written
for nMOS: pMOS curves are mirrored first, and their thresholds come out negative. Where a method
refuses, it gives a reason and no number.
"""


def render() -> str:
    built_in = [
        found
        for name, found in methods().items()
        if name == found.id and found.function.__module__.startswith("cell.")
    ]
    index = ["| Method | Gives | Summary |", "| --- | --- | --- |"]
    index += [
        row(f"[`{found.id}`](#{found.id})", code(found.parameters), escape(found.summary))
        for found in built_in
    ]
    return "\n".join([INTRODUCTION, *index, "", *map(section, built_in)])


def section(found: Method) -> str:
    gives = ", ".join(f"`{name}` ({unit})" for name, unit in found.parameters.items())
    facts = {
        "Gives": gives + (f", as a fit across {found.across}" if found.across else ""),
        "Also named": code(found.aliases),
        "Needs": code(found.needs),
        **paragraphs(found),
    }
    lines = [f"## {found.id}", "", escape(found.summary), ""]
    lines += [f"- **{heading}:** {text}" for heading, text in facts.items() if text]
    if found.settings.model_fields:
        lines += ["", "| Setting | Default | Meaning |", "| --- | --- | --- |"]
        lines += [setting(name, field) for name, field in found.settings.model_fields.items()]
    return "\n".join([*lines, ""])


def paragraphs(found: Method) -> dict[str, str]:
    """The docstring's text under each heading. A paragraph with none continues the one before."""
    _, *parts = re.split(rf"\n({'|'.join(HEADINGS)}):", inspect.getdoc(found.function) or "")
    texts = (escape(" ".join(text.split())) for text in parts[1::2])
    return dict(zip(parts[::2], texts, strict=True))


def setting(name: str, field: FieldInfo) -> str:
    unit, default = unit_of([*field.metadata, field.annotation]), field.default
    if field.is_required() or default is None:
        shown = "required" if field.is_required() else "none"
        shown += f" ({unit})" if unit else ""
    elif isinstance(default, float):
        shown = format_quantity(default, unit)
    else:
        shown = f"`{str(default).lower() if isinstance(default, bool) else default}`"
    return row(f"`{name}`", shown, escape(field.description or ""))


def unit_of(annotations: typing.Iterable[object]) -> str:
    """The unit that `in_unit` put somewhere inside a field's type."""
    for part in annotations:
        if isinstance(part, BeforeValidator) and isinstance(part.func, partial):
            return str(part.func.args[0])
        if unit := unit_of(typing.get_args(part)):
            return unit
    return ""


def row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def code(names: typing.Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def escape(text: str) -> str:
    """Keep an equation's stars from turning into emphasis."""
    return re.sub(r"(`[^`]*`)|\*", lambda match: match[1] or "\\*", text)


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
