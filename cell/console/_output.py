"""Standard output for programs, and standard error for people."""

import json
import sys

from cell._text import printable


def print_json(value: object) -> None:
    print(json.dumps(value, allow_nan=False))


def print_error(message: str) -> None:
    print(f"cell: {printable(message)}", file=sys.stderr)
