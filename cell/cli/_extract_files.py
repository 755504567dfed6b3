"""`cell extract` on files: its flags, a progress bar, and one message for each bad file."""

import sys
import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from cell._errors import InputError
from cell.cli._output import print_error
from cell.extract import Sample
from cell.extract._internal import FileChain, FileResult
from cell.formats import FlagError


def pairs(flag: str, texts: Sequence[str] | None, form: str) -> list[tuple[str, str]]:
    """The two sides of each of a flag's `KEY=VALUE`."""
    found = []
    for text in texts or ():
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals and value):
            raise InputError(f"{flag}: expected {form}, got {text!r}")
        found.append((key, value))
    return found


def literal(text: str) -> object:
    """A number, boolean or list as TOML reads it; anything else, such as `50 mV`, is text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def per_file(count: int, given: Sequence[tuple[str, str]], flag: str) -> list[dict[str, Any]]:
    """The named values of each file. A name is given once for all files, or once for each."""
    tables: list[dict[str, Any]] = [{} for _ in range(count)]
    for name in dict(given):
        texts = [text for key, text in given if key == name]
        if len(texts) not in (1, count):
            raise InputError(
                f"{flag}{name}: given {len(texts)} times for {count} files; "
                "give it once, or once per file"
            )
        for index, table in enumerate(tables):
            table[name] = texts[index % len(texts)]
    return tables


def extract_files(
    readers: Sequence[tuple[Path, Callable[[], Sample]]], named: set[Path], chain: FileChain
) -> tuple[list[FileResult], int]:
    """The results, and how many files could not be read. One not `named` may be of no use."""
    samples: list[Sample] = []
    failures = 0
    with Progress(
        *Progress.get_default_columns(),
        MofNCompleteColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        disable=len(readers) < 2 or not sys.stderr.isatty(),
    ) as progress:
        for path, read in progress.track(readers, description="Reading"):
            try:
                sample = read()
            except FlagError:
                raise
            except InputError as error:
                print_error(str(error))
                failures += 1
                continue
            if path in named or chain.suits(sample):
                samples.append(sample)
        if not samples and not failures:
            kinds = " or ".join(sorted(chain.kinds))
            raise InputError(f"none of the {len(readers)} files holds a {kinds} curve")
        task = progress.add_task("Extracting", total=len(samples) * len(chain.calls))
        return chain.run(samples, lambda: progress.advance(task)), failures
