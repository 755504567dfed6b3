"""The errors that reach an operator as one message, each with its exit code."""

import difflib
from collections.abc import Iterable
from typing import NamedTuple


class Reason(NamedTuple):
    """A fault, a cause to pause or a question: the code is for logic, the message for people."""

    code: str
    message: str


class CellError(Exception):
    """The run or check failed."""

    exit_code = 1


class InputError(CellError):
    """A file, flag or value is wrong. Nothing was energised."""

    exit_code = 2


class UnavailableError(CellError):
    """The daemon or the twin is unreachable, or refuses in its present state."""

    exit_code = 3


class FaultError(CellError):
    """The cell cannot go on safely. The daemon latches it until `cell reset`."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


def suggestion(word: str, known: Iterable[str]) -> str:
    """Name the nearest known word, or list them all where none is near."""
    choices = sorted(known)
    near = difflib.get_close_matches(word.lower(), choices, n=1)
    if near:
        return f"did you mean {near[0]!r}?"
    return f"known: {', '.join(choices) or 'none'}"
