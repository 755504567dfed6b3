"""A result, as the database holds it and MQTT carries it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, Self

from pydantic import PlainValidator, with_config
from pydantic.json_schema import SkipJsonSchema

from cell.extract import Curve, Estimate
from cell.extract._internal import OVERFLOW
from cell.model._wire import SCHEMA, STRICT, Coordinates, Count, Time

Verdict = Literal["pass", "fail", "invalid"]
Curves = Mapping[str, tuple[Curve, ...]]
"""A device's raw curves by test."""
_NeverSent = SkipJsonSchema[Annotated[Curves, PlainValidator(lambda _: {})]]
FIELD_LOST = "the field may have been lost: the coil was later found without it"
MARKS: Mapping[Verdict, str] = {"pass": ".", "invalid": "?", "fail": "X"}


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    """What a map shows where several dies share one mark."""
    return max(verdicts, key=list(MARKS).index)


@with_config(STRICT)
@dataclass(frozen=True)
class Parameter:
    """An estimate in SI units, with its limits. Where it has no value, it has a reason.

    `code` names some reasons for a program: `open`, `short`, `below-limit`, `above-limit`, ...
    """

    value: float | None
    unit: str
    method: str
    sigma: float | None
    low: float | None
    high: float | None
    verdict: Verdict
    reason: str | None
    points: Count
    flags: tuple[str, ...]
    code: str | None = None

    @classmethod
    def of(cls, estimate: Estimate, unit: str, method: str, points: int) -> Self:
        """With no limits, any real value passes."""
        value, sigma, reason, code = estimate.value, estimate.sigma, estimate.reason, estimate.code
        verdict: Verdict = "pass"
        if value is None:
            verdict = "fail" if estimate.dead else "invalid"
        elif not abs(value) < OVERFLOW:
            verdict, code, reason = "invalid", "bad-reading", f"{value} is no measurement"
            value = sigma = None
        found = value, unit, method, sigma, None, None
        return cls(*found, verdict, reason, points, estimate.flags, code)

    @property
    def dead(self) -> bool:
        return self.value is None and self.verdict == "fail"

    def estimate(self) -> Estimate:
        reason, code = (self.reason, self.code) if self.value is None else (None, None)
        return Estimate(self.value, self.sigma, reason, self.dead, self.flags, code=code)


@with_config(STRICT)
@dataclass(frozen=True, kw_only=True)
class Result:
    """One attempt at one device, or one fit over a group. A repeated message has the same id.

    `final` is false where another attempt was to follow. `target_k` and `target_t` are setpoints;
    temperature and field are read back.
    """

    cell: str
    run: str
    lot: str
    wafer: str
    scope: Literal["device", "group"]
    die: Coordinates | None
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
    parameters: Mapping[str, Parameter]
    curves: _NeverSent = field(default_factory=dict, compare=False)

    @property
    def id(self) -> str:
        return f"{self.run}/{self.step}/{self.attempt}"

    @property
    def dead(self) -> bool:
        """Failed for showing no sign of life, and not for a value out of limits."""
        found = self.parameters.values()
        return self.verdict == "fail" and (not found or any(p.dead for p in found))

    @property
    def field_lost(self) -> bool:
        return any(FIELD_LOST in p.flags for p in self.parameters.values())

    def to_json(self) -> dict[str, Any]:
        """All but the curves."""
        fields = {"schema": SCHEMA, "id": self.id, **vars(self)}
        del fields["curves"]
        fields["parameters"] = {name: vars(p) for name, p in self.parameters.items()}
        return fields
