"""The one place where a user's text file is read and decoded."""

import codecs
from pathlib import Path

from cell._errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    """The file's content, refused without reading on where it exceeds `limit` bytes."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    if len(data) > limit:
        raise InputError(f"{path}: is larger than the limit of {limit // 1024} KiB")
    return data


def decode(data: bytes, path: Path, *, legacy: str | None = None) -> str:
    """Decode as the byte-order mark says, else as UTF-16 or UTF-8, with line ends as LF.

    Other bytes are read in the `legacy` code page, or refused where there is none: a wrong guess
    would change a name silently.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) // 3:
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path}: is cut short or is not valid {encoding}") from error
        if legacy is None:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{path}: line {line} has the byte 0x{data[error.start]:02X} of an unknown "
                "code page; save the file as UTF-8"
            ) from error
        text = data.decode(legacy, errors="replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot act on a terminal or a log."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def encodable(value: object) -> object:
    """Spell out what UTF-8 cannot hold, at any depth: the stray bytes of a path or a name."""
    if isinstance(value, str):
        return value if value.isascii() else value.encode(errors="backslashreplace").decode()
    if isinstance(value, dict):
        return {encodable(key): encodable(item) for key, item in value.items()}
    return list(map(encodable, value)) if isinstance(value, list | tuple) else value
