"""Runs a chain of methods over saved samples, giving each method the curves that it needs."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, islice

from cell.console._steps import Step
from cell.extract import Curve, Estimate, Method, Refusal, Sample
from cell.extract._curve import Kind
from cell.extract._transfer import is_linear

_CAPACITANCES = ("cgc", "cgb", "ctot")
_SATURATED = ("dibl", "vth_sat", "ion", "ioff")
# These carry over from a structure of the same length and another width.
_PER_LENGTH = ("leff", "ceff", "vth_cv")


@dataclass(frozen=True)
class Finding:
    """A parameter's estimate, with the method that gave it and the samples that it was given."""

    estimate: Estimate
    method: Method
    samples: tuple[Sample, ...]

    @property
    def points(self) -> int:
        return sum(len(curve) for sample in self.samples for curve in sample.curves)


@dataclass(eq=False)
class Line:
    """What was found on one curve, on several of one device or, with no `source`, on a group."""

    source: Sample | None
    curves: tuple[Curve, ...]
    files: tuple[str, ...]
    findings: dict[str, Finding] = field(default_factory=dict)

    def bias(self, name: str) -> float | None:
        """The bias that all of the line's curves share."""
        values = {curve.bias.get(name) for curve in self.curves}
        return values.pop() if len(values) == 1 else None


def extract(
    samples: Sequence[Sample], steps: Sequence[Step], advance: Callable[[], None] = lambda: None
) -> list[Line]:
    """Lines in the order of files and curves, then the groups'.

    `advance` is called once for each sample in each step.
    """
    chain = _Chain(samples)
    for step in steps:
        for sample in samples:
            if not step.method.across:
                chain.run(step, sample)
            advance()
        if step.method.across:
            chain.fit(step)
    return chain.finish(steps)


class _Chain:
    def __init__(self, samples: Sequence[Sample]) -> None:
        self.samples = samples
        self.lines = {s: [Line(s, (curve,), (s.name,)) for curve in s.curves] for s in samples}
        self.groups: dict[str, Line] = {}
        self.used: set[str] = set()
        self.pooled: set[tuple[Method, frozenset[str]]] = set()
        self.alike: dict[object, dict[frozenset[Kind], list[Sample]]] = {}
        self.longest: dict[object, Sample | None] = {}
        for sample in samples:
            by_kinds = self.alike.setdefault(_likeness(sample), {})
            by_kinds.setdefault(_kinds(sample), []).append(sample)

    def run(self, step: Step, sample: Sample) -> None:
        kinds = step.method.curves
        own = self.lines[sample][: len(sample.curves)]
        own = [line for line in own if not kinds or line.curves[0].kind in kinds]
        if step.method.id == "dibl-vth-sat":
            for line in filter(_is_saturated, own):
                self._pair(step, sample, line)
        elif len(kinds) <= 1:
            for line in own:
                if not step.optional or step.method.id != "ion-ioff" or _is_saturated(line):
                    self._apply(step, sample, line, line.curves)
        elif any(line.curves[0].kind == _anchor(step.method) for line in own):
            self._pool(step, sample)

    def fit(self, step: Step) -> None:
        """One group result per polarity."""
        suited = [s for s in self.samples if _holds(s, step.method)] or self.samples
        for polarity in dict.fromkeys(sample.polarity for sample in suited):
            members = [self._whole(s, step.method) for s in suited if s.polarity == polarity]
            line = self.groups.setdefault(polarity, Line(None, (), ()))
            line.files = tuple(dict.fromkeys((*line.files, *(s.name for s in members))))
            self._record(line, step.method, step.method(members, step.settings), members)

    def finish(self, steps: Sequence[Step]) -> list[Line]:
        everything = all(step.optional for step in steps)
        for sample in self.samples:
            if sample.name not in self.used and not everything:
                # Nothing suits this file, so each method says why.
                for step in (step for step in steps if not step.method.across):
                    self._apply(step, sample, self._shared(sample, sample.curves), sample.curves)
        lines = [line for sample in self.samples for line in self.lines[sample]]
        return [line for line in lines if line.findings or everything] + [*self.groups.values()]

    def _pair(self, step: Step, sample: Sample, line: Line) -> None:
        """DIBL belongs to a saturated curve, against the linear one at the same body bias."""

        def partners(source: Sample) -> list[Curve]:
            vb = line.bias("vb") or 0.0
            linear = [c for c in source.curves if c.kind == "transfer" and is_linear(c)]
            return [c for c in linear if abs(c.bias.get("vb", 0.0) - vb) < 1e-3]

        offers = [sample] if partners(sample) else []
        # Unasked, two files are taken for one device only where they state the same geometry.
        if not offers and (sample.length_m or not step.optional):
            peers = (s for s in self._others(sample) if s.width_m == sample.width_m)
            offers = [*islice(filter(partners, peers), 2)]
        if len(offers) == 1:
            self.used.add(offers[0].name)
            self._apply(step, sample, line, (*partners(offers[0])[:1], *line.curves))
        elif not step.optional and offers:
            self._refuse(step, line, "several files hold a linear curve of this geometry")
        elif not step.optional:
            self._apply(step, sample, line, line.curves)

    def _pool(self, step: Step, sample: Sample) -> None:
        """Give a method the file's curves, and what it lacks from files of the same device."""
        wanted = Counter(step.method.curves)
        curves = [curve for curve in sample.curves if curve.kind in wanted]
        lacking = wanted - Counter(curve.kind for curve in curves)
        files, seen, clash = [sample.name], {_condition(curve) for curve in curves}, False
        for other in self._others(sample) if lacking else ():
            more = [*_lend(other, sample, lacking)]
            conditions = {_condition(curve) for curve in more}
            clash |= bool(seen & conditions)
            curves, seen, files = (
                curves + more,
                seen | conditions,
                files + [other.name] * bool(more),
            )
        self.used.update(files)
        if (step.method, frozenset(files)) in self.pooled:
            return
        self.pooled.add((step.method, frozenset(files)))
        line = self._shared(sample, tuple(curves))
        line.files = tuple(dict.fromkeys((*line.files, *files)))
        if clash:
            self._refuse(step, line, "several files hold the same curve; give one device's files")
        else:
            self._apply(step, sample, line, tuple(curves))

    def _shared(self, sample: Sample, curves: tuple[Curve, ...]) -> Line:
        """The file's one line for results that rest on several curves."""
        if len(self.lines[sample]) == len(sample.curves):
            self.lines[sample].append(Line(sample, (), (sample.name,)))
        line = self.lines[sample][-1]
        line.curves = tuple(dict.fromkeys((*line.curves, *curves)))
        return line

    def _apply(self, step: Step, sample: Sample, line: Line, curves: tuple[Curve, ...]) -> None:
        known = {} if step.optional else self._known(sample, line)
        reference = self._reference(step.method, sample, curves)
        given = replace(sample, curves=curves, known=known, reference=reference)
        self._record(line, step.method, step.method(given, step.settings), [given])

    def _refuse(self, step: Step, line: Line, reason: str) -> None:
        refused = dict.fromkeys(step.method.parameters, Refusal(reason).estimate)
        self.used.update(line.files)
        self._record(line, step.method, refused, [])

    def _record(
        self, line: Line, method: Method, found: dict[str, Estimate], given: Sequence[Sample]
    ) -> None:
        self.used.update(sample.name for sample in given)
        for name, estimate in found.items():
            line.findings[name] = Finding(estimate, method, tuple(given))

    def _others(self, sample: Sample, without: frozenset[Kind] = frozenset()) -> Iterator[Sample]:
        """The other files of this polarity, length and temperature, less those with some kinds."""
        for kinds, alike in self.alike[_likeness(sample)].items():
            if not kinds & without:
                yield from (other for other in alike if other is not sample)

    def _whole(self, sample: Sample, method: Method) -> Sample:
        curves = tuple(c for c in sample.curves if not method.curves or c.kind in method.curves)
        return replace(sample, curves=curves, known=self._known(sample, None))

    def _known(self, sample: Sample, own: Line | None) -> dict[str, Estimate]:
        """Earlier results: the line's own, else its file's, a like file's or the group's."""
        group = self.groups.get(sample.polarity)
        known = {name: f.estimate for name, f in group.findings.items()} if group else {}
        offers: dict[str, list[Estimate]] = {}
        for other in self._others(sample, without=_kinds(sample)) if sample.length_m else ():
            for name, estimate in self._principal(other, None).items():
                if name in _PER_LENGTH or other.width_m == sample.width_m:
                    offers.setdefault(name, []).append(estimate)
        several = Estimate(None, reason="several files of this geometry give it")
        known |= {name: found[0] if len(found) == 1 else several for name, found in offers.items()}
        known |= self._principal(sample, own.bias("vb") if own else None)
        return known | {name: f.estimate for name, f in (own.findings if own else {}).items()}

    def _principal(self, sample: Sample, vb: float | None) -> dict[str, Estimate]:
        """A file's results at the body bias nearest `vb`, from the drain bias that defines each."""

        def distance(line: Line) -> tuple[float, float]:
            return abs((line.bias("vb") or 0.0) - (vb or 0.0)), abs(line.bias("vd") or 0.0)

        known: dict[str, Estimate] = {}
        for _, lines in groupby(sorted(self.lines[sample], key=distance), lambda x: distance(x)[0]):
            level: dict[str, Estimate] = {}
            for line in lines:
                for name, finding in line.findings.items():
                    if name in _SATURATED or name not in level:
                        level[name] = finding.estimate
            known = level | known
        return known

    def _reference(
        self, method: Method, sample: Sample, curves: tuple[Curve, ...]
    ) -> Sample | None:
        """The longest device of the same polarity, or for a run the first file."""
        if method.reference is None:
            return None
        key = method, sample.polarity, _likeness(sample)[-1]
        if key not in self.longest:
            suited = [
                s for s in self.samples if s.polarity == sample.polarity and _holds(s, method)
            ]
            if method.reference == "device":
                suited.sort(key=lambda s: (-(s.length_m or 0), _likeness(s)[-1] != key[-1]))
            self.longest[key] = suited[0] if suited else None
        chosen = self.longest[key]
        if chosen is None:
            return None
        if len(curves) == 1:
            for line in self.lines[chosen][: len(chosen.curves)]:
                if line.curves == curves or (
                    chosen is not sample and _condition(line.curves[0]) == _condition(curves[0])
                ):
                    return replace(chosen, curves=line.curves, known=self._known(chosen, line))
        return self._whole(chosen, method)


def _is_saturated(line: Line) -> bool:
    return line.bias("vd") is not None and not is_linear(line.curves[0])


def _anchor(method: Method) -> str:
    """The kind of curve whose file carries the result of a method that takes several kinds."""
    return "transfer" if "transfer" in method.curves else method.curves[0]


def _holds(sample: Sample, method: Method) -> bool:
    return set(method.curves) <= _kinds(sample)


def _condition(curve: Curve) -> tuple[object, ...]:
    return curve.kind, *sorted((name, round(value, 4)) for name, value in curve.bias.items())


def _likeness(sample: Sample) -> tuple[str, int, int]:
    return sample.polarity, round((sample.length_m or 0) * 1e10), round(sample.temperature_k or 0)


def _kinds(sample: Sample) -> frozenset[Kind]:
    return frozenset(curve.kind for curve in sample.curves)


def _lend(lender: Sample, borrower: Sample, kinds: Counter[Kind]) -> Iterator[Curve]:
    """Curves of the same device, and capacitances of any width, scaled to the borrower's."""
    for curve in (curve for curve in lender.curves if curve.kind in kinds):
        if lender.width_m == borrower.width_m:
            yield curve
        elif curve.kind in _CAPACITANCES and lender.width_m and borrower.width_m:
            scaled = curve["c"] * borrower.width_m / lender.width_m
            yield replace(curve, columns={**curve.columns, "c": scaled})
