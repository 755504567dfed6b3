"""Writes the reference part of docs/commands.md. Run `python docs/generate_commands.py`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer.main

from cell.cli._entry import command_tree

PAGE = Path(__file__).with_name("commands.md")
MARK = "<!-- Generated from here on by `python docs/generate_commands.py`. -->\n"
SHARED = ("--station", "--json", "--help")


def commands(group: Any = None, prefix: str = "cell") -> Iterator[tuple[str, Any]]:
    group = group or typer.main.get_command(command_tree())
    for name, command in group.commands.items():
        yield f"{prefix} {name}", command
        if hasattr(command, "commands"):
            yield from commands(command, f"{prefix} {name}")


def section(name: str, command: Any) -> str:
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    options = [p for p in command.params if p not in arguments and p.opts[0] not in SHARED]
    usage = " ".join([name, *((p.metavar or p.name).upper() for p in arguments)])
    lines = [f"### `{usage}`", "", " ".join(command.help.split()), "", command.epilog, ""]
    if options:
        lines += ["| Option | Meaning |", "|---|---|"]
        for option in options:
            flags = ", ".join([*option.opts, *option.secondary_opts])
            lines.append(f"| `{flags}` | {option.help.replace('|', ' or ')} |")
        lines.append("")
    return "\n".join(lines)


def render() -> str:
    introduction = PAGE.read_text().partition(MARK)[0]
    return introduction + MARK + "\n" + "\n".join(section(*found) for found in commands())


if __name__ == "__main__":
    PAGE.write_text(render())
