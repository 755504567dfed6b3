"""A result, as the database holds it and MQTT carries it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from cell.extract import Curve, Estimate

SCHEMA = 1
Verdict = Literal["pass", "fail", "invalid"]
Curves = Mapping[str, tuple[Curve, ...]]
"""A device's raw curves by test."""
MARKS: Mapping[Verdict, str] = {"pass": ".", "invalid": "?", "fail": "X"}


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    """A die is as good as its worst device."""
    return max(verdicts, key=list(MARKS).index)


@dataclass(frozen=True)
class Parameter:
    value: float | None
    unit: str
    method: str
    sigma: float | None
    low: float | None
    high: float | None
    verdict: Verdict
    reason: str | None
    points: int
    flags: tuple[str, ...] = ()

    @property
    def dead(self) -> bool:
        return self.value is None and self.verdict == "fail"

    def estimate(self) -> Estimate:
        reason = self.reason if self.value is None else None
        return Estimate(self.value, self.sigma, reason, self.dead, self.flags)


@dataclass(frozen=True, kw_only=True)
class Result:
    """One attempt at one step of a run. `final` is false where another attempt was to follow.

    `target_k` and `target_t` are the step's setpoints; temperature and field are read back.
    """

    cell: str
    run: str
    lot: str
    wafer: str
    scope: Literal["device", "group"]
    die: tuple[int, int] | None
    device: str
    step: int
    attempt: int
    final: bool
    time: str
    temperature_k: float | None
    field_t: float | None
    target_k: float | None
    target_t: float | None
    verdict: Verdict
    bin: int
    reason: str | None
    parameters: Mapping[str, Parameter]
    curves: Curves = field(default_factory=dict, compare=False)

    @property
    def id(self) -> str:
        return f"{self.run}/{self.step}/{self.attempt}"

    def to_json(self) -> dict[str, Any]:
        """All but the curves."""
        fields = {"schema": SCHEMA, "id": self.id, **vars(self)}
        del fields["curves"]
        fields["parameters"] = {name: vars(p) for name, p in self.parameters.items()}
        return fields

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> "Result":
        """Keys that a later release has added are passed over."""
        known = {key: fields[key] for key in cls.__dataclass_fields__ if key != "curves"}
        known["die"] = tuple(fields["die"]) if fields["die"] else None
        known["final"] = bool(fields["final"])
        known["parameters"] = {
            name: Parameter(
                **{key: p[key] for key in Parameter.__dataclass_fields__ if key != "flags"},
                flags=tuple(p["flags"]),
            )
            for name, p in fields["parameters"].items()
        }
        return cls(**known)
