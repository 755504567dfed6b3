"""Group results: fits across devices, fields or temperatures, from stored device results."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import fmean

from cell.judge._evaluate import count_points, judged, known, refused, stored_sample
from cell.judge._plan import Fit
from cell.judge._result import Parameter, Result
from cell.settings._recipe import Recipe


def fit_group(
    recipe: Recipe,
    fit: Fit,
    members: Sequence[tuple[Result, Mapping[str, Result]]],
    attributes: Mapping[str, float],
) -> dict[str, Parameter]:
    """`members` pairs each device result with the results that the group's `inputs` name.

    Only devices that passed take part: a defect must not bend the fit of the sound ones.
    """
    group = recipe.groups[fit.group]
    passed = [(result, others) for result, others in members if result.verdict == "pass"]
    samples = [
        replace(
            stored_sample(recipe, result, group, attributes),
            known=known(group, result.device, result.parameters, others),
        )
        for result, others in passed
    ]
    if not samples:
        estimates = refused(group, "none of its devices passed")
    else:
        estimates = group.registered(
            samples if group.registered.across else samples[0], group.chosen
        )
    points = sum(count_points(result.curves, group.tests) for result, _ in passed)
    return judged(group, estimates, points, recipe.group_limits[fit.group])


def mean_reading(readings: Sequence[float | None], target: float | None) -> float | None:
    """What was read back over a fit, for the quantity that it does not span."""
    values = [reading for reading in readings if reading is not None]
    return fmean(values) if values and target is not None else None
