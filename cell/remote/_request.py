"""A request and its reply as lines of JSON. No line may keep the event loop busy for long."""

import json
from collections.abc import Mapping
from typing import Any

from cell._errors import InputError
from cell._text import encodable

MAX_REQUEST_BYTES = 4 << 20
_MAX_STRINGS = 500
_MAX_BRACKETS = 100
_MAX_REST = 1 << 15


def read_request(line: bytes) -> Mapping[str, Any]:
    """Only a recipe's text may be long, and only its file's name need not be UTF-8."""
    if len(line) > MAX_REQUEST_BYTES:
        raise InputError(f"a request is limited to {MAX_REQUEST_BYTES >> 20} MiB")
    if _is_intricate(line):
        raise InputError("a request is one JSON object on one line, with few values")
    try:
        request = json.loads(line.decode())
    except ValueError:
        request = None
    if not isinstance(request, dict):
        raise InputError("a request is one JSON object on one line")
    if "source" in request:
        request["source"] = encodable(request["source"])
    for key, value in request.items():
        text = key == "recipe" and isinstance(value, str)
        shown = value if text else json.dumps([key, value], ensure_ascii=False)
        if len(shown) > _MAX_REST and not text:
            raise InputError(f"{key[:40]}: is too long")
        if encodable(shown) != shown:
            raise InputError(f"{key[:40]}: is not UTF-8 text")
    return request


def _is_intricate(line: bytes) -> bool:
    """Told without parsing, which would take a second for a million small values."""
    parts = line.replace(b"\\\\", b"").replace(b'\\"', b"").split(b'"', 2 * _MAX_STRINGS)
    between = b"".join(parts[::2])
    brackets = between.count(b"[") + between.count(b"{")
    return len(parts) > 2 * _MAX_STRINGS or len(between) > _MAX_REST or brackets > _MAX_BRACKETS


def reply_line(reply: Mapping[str, Any]) -> bytes:
    """A reading that is not a number is sent as null, so that it withholds no status."""
    try:
        text = json.dumps(reply, allow_nan=False)
    except ValueError:
        text = json.dumps(json.loads(json.dumps(reply), parse_constant=lambda _: None))
    return text.encode() + b"\n"
