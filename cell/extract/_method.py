"""A method: one function, its settings model and what it takes and gives."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from cell._units import Settings
from cell.extract._curve import Kind, Sample
from cell.extract._estimate import Estimate, Refusal

Estimates = Mapping[str, Estimate]
Across = Literal["devices", "fields", "temperatures"]


@dataclass(frozen=True, eq=False)
class Method:
    """A registered extraction. Calling it never raises on data and never gives NaN or infinity.

    `parameters` maps each name that it gives to its SI unit ("1" for a pure number). `curves` are
    the kinds that each sample must hold; a kind listed twice needs two such curves. `any_of` is
    for a method that takes one of several kinds instead, the preferred one first. `needs` are
    the parameters read from `Sample.known`, unless a setting of the same name supplies them.
    `reference` says which other sample `Sample.reference` must be. With `across`, the method is a
    fit over a sequence of samples, and gives a group result.
    """

    id: str
    function: Callable[[Any, Any], Estimates]
    settings: type[Settings]
    parameters: Mapping[str, str]
    curves: tuple[Kind, ...]
    needs: tuple[str, ...]
    reference: Literal["device", "run"] | None
    across: Across | None
    aliases: tuple[str, ...]
    any_of: tuple[Kind, ...] = ()

    @property
    def kinds(self) -> tuple[Kind, ...]:
        """Each kind of curve that it reads. None, for a method that works on parameters alone."""
        return tuple(dict.fromkeys((*self.curves, *self.any_of)))

    @property
    def summary(self) -> str:
        """The first line of the function's docstring."""
        return (self.function.__doc__ or "").strip().partition("\n")[0]

    def __call__(
        self, data: Sample | Sequence[Sample], settings: Settings | None = None
    ) -> dict[str, Estimate]:
        if isinstance(data, Sample) == (self.across is not None):
            wanted = f"samples across {self.across}" if self.across else "one sample"
            raise TypeError(f"{self.id} takes {wanted}")
        chosen = self.settings() if settings is None else settings
        try:
            with np.errstate(all="ignore"):
                found = self.function(data, chosen)
        except Refusal as refusal:
            return dict.fromkeys(self.parameters, refusal.estimate)
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            failed = Estimate(None, reason=f"the curve defeats the arithmetic: {error}")
            return dict.fromkeys(self.parameters, failed)
        return {name: _finite(found.get(name)) for name in self.parameters}


def _finite(estimate: Estimate | None) -> Estimate:
    if estimate is None:
        return Estimate(None, reason="the method gave no value")
    if estimate.value is None:
        return estimate
    if not math.isfinite(estimate.value):
        return Estimate(None, reason="the result is not a finite number")
    sigma = estimate.sigma
    sigma = float(sigma) if sigma is not None and math.isfinite(sigma) else None
    return replace(estimate, value=float(estimate.value), sigma=sigma)


def method(
    id: str,
    *,
    parameters: Mapping[str, str],
    settings: type[Settings] = Settings,
    curves: tuple[Kind, ...] = (),
    any_of: tuple[Kind, ...] = (),
    needs: tuple[str, ...] = (),
    reference: Literal["device", "run"] | None = None,
    across: Across | None = None,
    aliases: tuple[str, ...] = (),
) -> Callable[[Callable[[Any, Any], Estimates]], Method]:
    """Turn `function(sample, settings) -> {name: Estimate}` into a `Method`.

    `settings` may be left out where the function's own `settings` is annotated with the model.
    """

    def declare(function: Callable[[Any, Any], Estimates]) -> Method:
        model, written = settings, getattr(function, "__annotations__", {}).get("settings")
        if model is Settings and isinstance(written, type) and issubclass(written, Settings):
            model = written
        return Method(
            id, function, model, parameters, curves, needs, reference, across, aliases, any_of
        )

    return declare
