"""Runs methods by name, each building on the results of those before it."""

from collections.abc import Sequence
from dataclasses import replace

from cell._errors import suggestion
from cell.extract._curve import Sample
from cell.extract._estimate import Estimate
from cell.extract._registry import find_method


def extract(data: Sample | Sequence[Sample], *ids: str, **settings: object) -> dict[str, Estimate]:
    """Run the methods in order. Each setting goes to every method that has one of that name.

    One sample gives its own parameters. A sequence gives those of the fits across it, and the
    other methods run on each member to feed them. Bad data gives reasons and never raises.
    """
    chosen = [find_method(name) for name in ids]
    keys = {key for found in chosen for key in found.settings.model_fields}
    for key in settings.keys() - keys:
        raise TypeError(f"no setting {key!r}; {suggestion(key, keys)}")
    single = isinstance(data, Sample)
    if not chosen or single == any(found.across for found in chosen):
        wanted = "methods for one sample" if single else "a method that fits across samples"
        raise TypeError(f"expected {wanted}, got {', '.join(ids) or 'none'}")
    samples = [data] if isinstance(data, Sample) else list(data)
    results: dict[str, Estimate] = {}
    for found in chosen:
        own = {key: value for key, value in settings.items() if key in found.settings.model_fields}
        checked = found.settings.model_validate(own)
        if found.across:
            fit = found(samples, checked)
            each = [fit] * len(samples)
            results |= fit
        else:
            each = [found(sample, checked) for sample in samples]
            results |= each[0] if single else {}
        samples = [
            replace(s, known={**s.known, **new}) for s, new in zip(samples, each, strict=True)
        ]
    return results
