"""Chains of methods, for the daemon, `cell extract` and Python alike.

The rules are here: how settings are shared out and checked, what a method needs, and what comes
of running it. A caller only chooses the samples, and the earlier results that each one knows.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from cell._errors import suggestion
from cell._units import Settings
from cell._validation import validate
from cell.extract._curve import Sample
from cell.extract._estimate import Estimate
from cell.extract._method import Method
from cell.extract._registry import find_method


@dataclass(frozen=True)
class Call:
    """One link of a chain: a method, and its settings as checked and as `written`."""

    method: Method
    settings: Settings
    written: Mapping[str, object] = field(default_factory=dict)

    @classmethod
    def checked(cls, method: Method, written: Mapping[str, object], *under: str) -> "Call":
        """Raises `ValueError` with the first wrong setting, its key prefixed by `under`."""
        return cls(method, validate(method.settings, written, under), written)

    @property
    def needs(self) -> tuple[str, ...]:
        """The parameters that must come from earlier results, since no setting supplies them."""
        return tuple(n for n in self.method.needs if getattr(self.settings, n, None) is None)

    def refused(self, reason: str, code: str | None = None) -> dict[str, Estimate]:
        return dict.fromkeys(self.method.parameters, Estimate(None, reason=reason, code=code))

    def run(self, samples: Sequence[Sample], inputs: Iterable[str] = ()) -> dict[str, Estimate]:
        """The method's estimates for its one sample, or across them all. This never raises.

        An optional one of `inputs` is set as if typed, since a method need not look for it.
        """
        method, typed = self.method, {}
        for need in inputs:
            if need in method.settings.model_fields and need not in method.needs:
                first = samples[0].known[need]
                if all(sample.known[need].value == first.value for sample in samples):
                    if first.value is None:
                        return self.refused(f"needs {need}: {first.reason}")
                    typed[need] = first.value
        try:
            call = self.checked(method, {**self.written, **typed}) if typed else self
        except ValueError as error:
            return self.refused(f"the input {error}")
        try:
            return method(samples if method.across else samples[0], call.settings)
        except Exception as error:  # a plug-in's bug must not cost the other results
            return self.refused(f"the method failed: {error!r}", "method-failed")


def calls_of(chosen: Sequence[Method], settings: Iterable[tuple[str, object]]) -> list[Call]:
    """Share the settings out: `KEY` to every method that has it, and `METHOD.KEY` to that one.

    Raises `TypeError` for a key that no method takes, and `ValueError` for a wrong value.
    """
    tables: dict[Method, dict[str, object]] = {found: {} for found in chosen}
    for name, value in settings:
        owner, _, key = name.rpartition(".")
        among = [find_method(owner)] if owner else chosen
        if owner and among[0] not in tables:
            raise TypeError(f"{name}: {owner} is not run; add --method {owner}")
        takers = [found for found in among if key in found.settings.model_fields]
        if not takers:
            keys = {known for found in among for known in found.settings.model_fields}
            raise TypeError(f"{name}: unknown setting; {suggestion(key, keys)}")
        for found in takers:
            tables[found][key] = value
    return [Call.checked(found, tables[found], found.id) for found in chosen]


def extract(data: Sample | Sequence[Sample], *ids: str, **settings: object) -> dict[str, Estimate]:
    """Run the methods in order. Each setting goes to every method that has one of that name.

    One sample gives its own parameters. A sequence gives those of the fits across it, and the
    other methods run on each member to feed them. Bad data gives reasons and never raises.
    """
    calls = calls_of([find_method(name) for name in ids], settings.items())
    single = isinstance(data, Sample)
    if not calls or single == any(call.method.across for call in calls):
        wanted = "methods for one sample" if single else "a method that fits across samples"
        raise TypeError(f"expected {wanted}, got {', '.join(ids) or 'none'}")
    return _run(calls, [data] if isinstance(data, Sample) else data, fits=not single)


def _run(calls: Sequence[Call], samples: Sequence[Sample], *, fits: bool) -> dict[str, Estimate]:
    results: dict[str, Estimate] = {}
    for index, call in enumerate(calls):
        if call.method.reference == "run":
            samples = [_with_baseline_results(sample, calls[:index]) for sample in samples]
        if call.method.across:
            fit = call.run(samples)
            each = [fit] * len(samples)
            results |= fit
        else:
            each = [call.run([sample]) for sample in samples]
            results |= {} if fits else each[0]
        samples = [
            replace(s, known={**s.known, **new}) for s, new in zip(samples, each, strict=True)
        ]
    return results


def _with_baseline_results(sample: Sample, earlier: Sequence[Call]) -> Sample:
    """A drift needs the baseline's values too. Those that it does not bring are extracted."""
    if (before := sample.reference) is None:
        return sample
    found = _run([call for call in earlier if not call.method.across], [before], fits=False)
    return replace(sample, reference=replace(before, known={**found, **before.known}))
