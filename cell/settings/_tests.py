"""A recipe's tests: the sweeps to run. Biases are written for nMOS and mirrored for pMOS."""

from collections.abc import Mapping
from itertools import product
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictInt, model_validator

from cell._units import Amperes, Hertz, Number, Seconds, Settings, Volts
from cell.extract._internal import Kind

MAX_POINTS = 10_001
MAX_STEPS = 50
CV_KINDS = ("cgc", "cgb", "ctot")
_IV = {"compliance", "gate_compliance", "nplc"}
_CV = {"frequency", "level", "integration"}
# Per kind: the keys that it requires, and those that it also takes.
_KEYS: Mapping[Kind, tuple[set[str], set[str]]] = {
    "transfer": ({"drain"}, {"body", *_IV}),
    "output": ({"gate"}, {"body", *_IV}),
    "cgc": (set(), _CV),
    "cgb": (set(), _CV),
    "ctot": (set(), _CV),
    "junction": (set(), {"gate", *_IV}),
    "gummel": (set(), {"collector", *_IV}),
    "bjt-output": ({"base_current"}, {"base_compliance", "compliance", "nplc"}),
}


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


OneOrMore = BeforeValidator(_listed)
_Steps = Annotated[tuple[Volts, ...], Field(min_length=1, max_length=MAX_STEPS), OneOrMore]


class Test(Settings):
    """A sweep from `start` to `stop`, once for each combination of the stepped biases."""

    __test__ = False

    kind: Kind
    start: Volts
    stop: Volts
    points: Annotated[StrictInt, Field(ge=2, le=MAX_POINTS)]
    delay: Annotated[Seconds, Field(ge=0, le=60)] = 0.0

    gate: _Steps | None = None
    drain: _Steps | None = None
    body: _Steps = (0.0,)
    collector: _Steps = (0.0,)
    base_current: Annotated[tuple[Amperes, ...], Field(max_length=MAX_STEPS), OneOrMore] = ()
    compliance: Annotated[Amperes, Field(ge=1e-9)] = 10e-3
    gate_compliance: Annotated[Amperes, Field(ge=1e-9)] = 10e-6
    base_compliance: Annotated[Volts, Field(gt=0)] = 1.2
    nplc: Annotated[Number, Field(ge=0.01, le=10)] = 1.0

    frequency: Annotated[Hertz, Field(gt=0)] = 1e6
    level: Annotated[Volts, Field(gt=0)] = 25e-3
    integration: Literal["short", "medium", "long"] = "medium"

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        required, optional = _KEYS[self.kind]
        given = self.model_fields_set - {"kind", "start", "stop", "points", "delay"}
        for key in sorted(required):
            if not getattr(self, key):
                raise ValueError(f"a {self.kind} test needs `{key}`")
        if stray := given - required - optional:
            raise ValueError(f"a {self.kind} test takes no `{min(stray)}`")
        if self.start == self.stop:
            raise ValueError("start and stop are the same voltage")
        if self.drain and min(self.drain) <= 0:
            raise ValueError("write `drain` as for nMOS, above 0 V; it is mirrored for pMOS")
        if len(self.steps()) > MAX_STEPS:
            raise ValueError(f"its stepped biases make more than the limit of {MAX_STEPS} curves")
        return self

    def steps(self) -> list[dict[str, float]]:
        """The fixed biases of each curve, under a `Curve`'s names and as for nMOS."""
        stepped: Mapping[str, Mapping[str, tuple[float, ...] | None]] = {
            "transfer": {"vb": self.body, "vd": self.drain},
            "output": {"vb": self.body, "vg": self.gate},
            "junction": {"vg": self.gate},
            "gummel": {"vcb": self.collector},
            "bjt-output": {"ib": self.base_current},
        }
        used = {name: levels for name, levels in stepped.get(self.kind, {}).items() if levels}
        return [dict(zip(used, levels, strict=True)) for levels in product(*used.values())]
