"""`cell methods`: the registry."""

import shutil
import textwrap

from cell.cli._app import DATA, JsonOption, app, example
from cell.cli._output import print_json


@app.command("methods", rich_help_panel=DATA, epilog=example("cell methods --json"))
def list_methods(json: JsonOption = False) -> None:
    """List the extraction methods, and the parameters that each gives."""
    from cell.extract import methods

    indent = max(map(len, methods())) + 2
    width = max(shutil.get_terminal_size((120, 24)).columns, indent + 40)
    for name, found in methods().items():
        alias_of = None if name == found.id else found.id
        if json:
            described = {"id": name, "parameters": [*found.parameters], "summary": found.summary}
            print_json(described | {"units": dict(found.parameters), "alias_of": alias_of})
            continue
        gives = f"{found.summary} Gives {', '.join(found.parameters)}."
        text = f"Another name for {alias_of}." if alias_of else gives
        first, rest = name.ljust(indent), " " * indent
        print(textwrap.fill(text, width, initial_indent=first, subsequent_indent=rest))
