"""The messages as a reader checks them. The JSON Schemas in config/schemas come from here."""

from collections.abc import Mapping
from datetime import datetime
from typing import Annotated, Literal, Self, TypeVar

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from cell.model import Verdict


def _real_time(text: str) -> str:
    datetime.fromisoformat(text)
    return text


Time = Annotated[
    str, Field(pattern=r"^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z$"), AfterValidator(_real_time)
]
Count = Annotated[int, Field(ge=0, le=2**53)]
Index = Annotated[int, Field(ge=-32767, le=32767)]
Die = tuple[Index, Index]
Reading = Annotated[float, Field(ge=-1e100, le=1e100)]


class _Part(BaseModel):
    """Keys that a later release has added are passed over."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, defer_build=True)


class Message(_Part):
    version: Literal[1] = Field(alias="schema")
    cell: str


class Alarm(_Part):
    time: Time
    code: str
    message: str


class Status(Message):
    """A cell's state. When it is offline, all else but its name is null."""

    state: Literal["idle", "running", "paused", "stopping", "fault", "offline"]
    run: str | None
    done: Count | None
    total: Count | None
    eta_s: Reading | None
    temperature_k: Reading | None
    field_t: Reading | None
    fault: str | None
    outbox: Count | None
    time: Time | None
    lot: str | None
    wafer: str | None
    passed: Count | None
    failed: Count | None
    invalid: Count | None
    activity: str | None
    waiting: str | None
    queued: Count | None
    alarms: list[Alarm] | None


class Parameter(_Part):
    """An estimate in SI units, with its limits. Where it has no value, it has a reason."""

    value: float | None
    unit: str
    method: str
    sigma: float | None
    low: float | None
    high: float | None
    verdict: Verdict
    reason: str | None
    points: Count
    flags: list[str]


class Result(Message):
    """One attempt at one device, or one fit over a group. A repeat has the same id."""

    id: str
    run: str
    lot: str
    wafer: str
    scope: Literal["device", "group"]
    die: Die | None
    device: str
    step: Count
    attempt: Count
    final: bool
    time: Time
    temperature_k: float | None
    field_t: float | None
    target_k: float | None
    target_t: float | None
    verdict: Verdict
    bin: Count
    reason: str | None
    parameters: dict[str, Parameter]

    @model_validator(mode="after")
    def _named_after_its_place(self) -> Self:
        if self.id != f"{self.run}/{self.step}/{self.attempt}":
            raise ValueError("the id is not run/step/attempt")
        return self


class Event(Message):
    """A run's change of state, an alarm, an operator's action, or the daemon's start or end."""

    id: str
    time: Time
    run: str | None
    kind: Literal["run", "alarm", "operator", "daemon"]
    code: str
    user: str | None
    message: str


class Telemetry(Message):
    """The read-back conditions, and how late the control loop has recently been."""

    time: Time
    temperature_k: float | None
    field_t: float | None
    heater_w: float | None
    heater_fraction: float | None
    activity: str
    loop_lateness_s: float


class Place(_Part):
    """The worst device so far of a die, or null before its first."""

    die: Die
    verdict: Verdict | None
    bin: Count | None


class Bin(_Part):
    bin: Count
    verdict: Verdict
    count: Count


class Wafer(Message):
    """The present or last run's map. Each place stands for `pitch` by `pitch` dies."""

    run: str | None
    lot: str | None
    wafer: str | None
    pitch: Annotated[int, Field(ge=1)]
    dies: list[Place]
    bins: list[Bin]


class Axis(_Part):
    name: str
    unit: str
    values: list[Reading]


class Curve(Message):
    """The last sweep's trusted points, thinned out for display. All null before the first."""

    run: str | None
    die: Die | None
    device: str | None
    verdict: Verdict | None
    test: str | None
    kind: str | None
    x: Axis | None
    y: Axis | None


class Trend(Message):
    """Recent temperature and field, oldest first, thinned out for display."""

    time: list[Time]
    temperature_k: list[Reading | None]
    field_t: list[Reading | None]


MODELS: Mapping[str, type[Message]] = {
    model.__name__.lower(): model
    for model in (Status, Result, Event, Telemetry, Wafer, Curve, Trend)
}
_Model = TypeVar("_Model", bound=Message)


def read(model: type[_Model], payload: str | bytes, cell: str | None = None) -> _Model:
    """Raises `ValueError` with the first fault. `cell` is the name in the message's topic."""
    try:
        message = model.model_validate_json(payload)
    except ValidationError as error:
        first = error.errors()[0]
        key = ".".join(map(str, first["loc"]))
        raise ValueError(f"{key:.80}{': ' if key else ''}{first['msg']}") from error
    # A broker's rules guard topics, and do not look inside a message.
    if cell is not None and message.cell != cell:
        raise ValueError(f"it claims to be from {message.cell!r:.80}")
    return message
