"""Which files belong to one device, and the curves that they make up together."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from cell.extract import Curve, Sample
from cell.extract._curve import CAPACITANCES, Kind, at_width


@dataclass(frozen=True)
class Pool:
    """Curves and the files that gave them. With a `clash`, two files hold the same curve."""

    curves: tuple[Curve, ...]
    sources: tuple[Sample, ...]
    clash: bool = False

    @property
    def names(self) -> list[str]:
        return [source.name for source in self.sources]


class Files:
    def __init__(self, samples: Sequence[Sample]) -> None:
        self._alike: dict[object, dict[frozenset[Kind], list[Sample]]] = {}
        for sample in samples:
            by_kinds = self._alike.setdefault(likeness(sample), {})
            by_kinds.setdefault(kinds_of(sample), []).append(sample)

    def others(self, sample: Sample, without: frozenset[Kind] = frozenset()) -> Iterator[Sample]:
        """The other files of this polarity, length and temperature, less those with some kinds."""
        for kinds, alike in self._alike[likeness(sample)].items():
            if not kinds & without:
                yield from (other for other in alike if other is not sample)

    def pool(self, sample: Sample, kinds: Sequence[Kind]) -> Pool:
        """The file's curves of these kinds, and what it lacks from other files."""
        pool = Pool(tuple(curve for curve in sample.curves if curve.kind in kinds), (sample,))
        for kind, count in Counter(kinds).items():
            if sum(curve.kind == kind for curve in sample.curves) < count:
                pool = self._joined(pool, kind)
            elif count > 1 and sample.length_m and not (wider := self._joined(pool, kind)).clash:
                # Two linear curves are enough by number, and the saturated one may lie elsewhere.
                pool = wider
        return pool

    def _joined(self, pool: Pool, kind: Kind) -> Pool:
        """Add the device's other curves of a kind; failing those, capacitances of another width."""
        sample = pool.sources[0]
        holders = [other for other in self.others(sample) if kind in kinds_of(other)]
        lenders = [other for other in holders if other.width_m == sample.width_m]
        if not lenders and kind in CAPACITANCES and sample.width_m:
            lenders = [other for other in holders if other.width_m]
        # A series of fields or doses repeats each curve; only its own step belongs to the sample.
        step = [
            o for o in lenders if (o.field_t, o.attributes) == (sample.field_t, sample.attributes)
        ]
        lenders = step or lenders
        curves, clash = [*pool.curves], pool.clash
        seen = {condition(curve) for curve in curves}
        for lender in lenders:
            widths = lender.width_m, sample.width_m
            more = [at_width(curve, *widths) for curve in lender.curves if curve.kind == kind]
            conditions = {condition(curve) for curve in more}
            clash |= bool(seen & conditions)
            curves += more
            seen |= conditions
        return Pool(tuple(curves), tuple(dict.fromkeys((*pool.sources, *lenders))), clash)


def condition(curve: Curve) -> tuple[object, ...]:
    """What tells a curve from the same device's others."""
    return curve.kind, *sorted((name, round(value, 4)) for name, value in curve.bias.items())


def likeness(sample: Sample) -> tuple[str, int, int]:
    """Polarity, length and temperature."""
    return sample.polarity, round((sample.length_m or 0) * 1e10), round(sample.temperature_k or 0)


def kinds_of(sample: Sample) -> frozenset[Kind]:
    return frozenset(curve.kind for curve in sample.curves)
