"""What a reader demands of a message's fields. Nothing is checked where a value is made."""

from datetime import datetime
from typing import Annotated

from pydantic import AfterValidator, ConfigDict, Field

SCHEMA = 1
STRICT = ConfigDict(strict=True, allow_inf_nan=False)


def _real_time(text: str) -> str:
    datetime.fromisoformat(text)
    return text


Time = Annotated[
    str, Field(pattern=r"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z$"), AfterValidator(_real_time)
]
Count = Annotated[int, Field(ge=0, le=2**53)]
_Index = Annotated[int, Field(ge=-32767, le=32767)]
Coordinates = tuple[_Index, _Index]
