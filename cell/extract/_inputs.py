"""Figures that a method takes from earlier results or from its settings, with their sigmas."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from cell._units import Ohms, Settings, in_unit
from cell.extract._curve import Sample
from cell.extract._estimate import Estimate, Refusal
from cell.extract._method import Estimates

Figures = Mapping[str, float]

FaradsPerArea = Annotated[float, in_unit("F/m^2")]
Gain = Annotated[float, in_unit("A/V^2")]
PerVolt = Annotated[float, in_unit("1/V")]
PerVoltSquared = Annotated[float, in_unit("1/V^2")]
Speed = Annotated[float, in_unit("m/s")]
VoltsPerVolt = Annotated[float, in_unit("V/V")]

_POSITIVE = frozenset({"beta", "ceff", "leff", "c_int", "v_lim"})


class WithCeff(Settings):
    ceff: FaradsPerArea | None = Field(
        None, gt=0, description="The gate capacitance per area; by default an earlier `ceff`."
    )


class WithRsd(Settings):
    rsd: Ohms | None = Field(
        None, ge=0, description="Series resistance; by default `rsd` if extracted, else none."
    )

    def rsd_of(self, *samples: Sample) -> float | None:
        """The setting, else `rsd` of the first sample for which it was extracted."""
        extracted = (sample.value("rsd") for sample in samples if "rsd" in sample.known)
        return next(extracted, None) if self.rsd is None else self.rsd


def figure(sample: Sample, settings: Settings, name: str) -> float:
    """The setting of this name, or else the parameter. A threshold reads as for nMOS."""
    typed: float | None = getattr(settings, name, None)
    if typed is not None:
        return typed
    value = sample.value(name)
    if name in _POSITIVE and not value > 0:
        raise Refusal(f"{name} is not positive")
    return sample.sign * value if name.startswith("vth") else value


def with_inputs(
    sample: Sample,
    settings: Settings,
    names: Sequence[str],
    compute: Callable[[Figures], Estimates],
    **readings: tuple[float, float],
) -> Estimates:
    """Run `compute` on the named figures, and add what their sigmas contribute, as independent.

    `readings` are further figures, which the method took from a curve, each with its sigma.
    """
    figures = {name: figure(sample, settings, name) for name in names}
    sigmas = {n: sample.known[n].sigma for n in names if getattr(settings, n, None) is None}
    for name, reading in readings.items():
        figures[name], sigmas[name] = reading
    found = dict(compute(figures))
    for name, sigma in sigmas.items():
        if sigma:
            moved = compute({**figures, name: figures[name] + sigma})
            found = {key: _widened(estimate, moved[key]) for key, estimate in found.items()}
    return found


def _widened(estimate: Estimate, moved: Estimate) -> Estimate:
    if estimate.value is None or moved.value is None:
        return estimate
    return replace(estimate, sigma=math.hypot(estimate.sigma or 0.0, moved.value - estimate.value))
