"""The procedure for one device: check the contact, run its tests, release it."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from cell._units import format_quantity
from cell.extract import Curve, Estimate
from cell.measure._adaptive import Start, search
from cell.measure._bias import biases, contact_bias
from cell.measure._fixture import Fixture
from cell.settings import CONTACT, CV_KINDS, Recipe, Test, searchable


@dataclass
class Measurement:
    """Fills as the device is measured, so that an attempt which breaks off keeps what it got.

    `broken_off` is the reason why the remaining tests were skipped.
    """

    curves: dict[str, tuple[Curve, ...]] = field(default_factory=dict)
    broken_off: Estimate | None = None

    def keep(self, test: str, curve: Curve) -> None:
        self.curves[test] = (*self.curves.get(test, ()), curve)


def checked_by(recipe: Recipe, name: str) -> Test | None:
    """The test whose compliances a device's contact check uses, if it gets one."""
    tests = (recipe.tests[test] for test in recipe.tests_of(name))
    return next((t for t in tests if t.kind == "transfer"), None) if recipe.contact else None


async def measure(
    fixture: Fixture, recipe: Recipe, name: str, taken: Measurement, start: Start | None = None
) -> None:
    """With a `start`, tests are searched where the recipe allows. The last source stays on."""
    device = recipe.devices[name]
    if recipe.contact and (test := checked_by(recipe, name)):
        point = (await fixture.sweep(device, contact_bias(recipe.contact, test, device))).curve()
        taken.keep(CONTACT, point)
        taken.broken_off = _shorted(point) or _open(point, recipe.contact.minimum)
    waiting = recipe.tests_of(name)
    joined_by_test = (
        {test: f for f in searchable(recipe, name) for test in f.tests} if start else {}
    )
    while waiting and taken.broken_off is None:
        joined = joined_by_test.get(waiting[0])
        labels = joined.tests if joined else waiting[:1]
        waiting = [label for label in waiting if label not in labels]
        if not (
            start and joined and await search(fixture, recipe, name, joined, start, taken.curves)
        ):
            await sweep_in_full(fixture, recipe, name, labels, taken)


def unswept(recipe: Recipe, name: str, taken: Measurement) -> list[str]:
    """The tests that a search has stood in for."""
    return [] if taken.broken_off else [t for t in recipe.tests_of(name) if t not in taken.curves]


async def sweep_in_full(
    fixture: Fixture, recipe: Recipe, name: str, labels: Iterable[str], taken: Measurement
) -> None:
    for label in labels:
        if taken.broken_off is None:
            await _run_test(fixture, recipe, name, label, taken)


async def _run_test(
    fixture: Fixture, recipe: Recipe, name: str, label: str, taken: Measurement
) -> None:
    device, test = recipe.devices[name], recipe.tests[label]
    if test.kind in CV_KINDS:
        taken.keep(label, (await fixture.sweep_capacitance(device, test)).curve())
        return
    for bias in biases(test, device):
        taken.keep(label, curve := (await fixture.sweep(device, bias)).curve())
        taken.broken_off = _shorted(curve)
        if taken.broken_off is not None:
            return


def _shorted(curve: Curve) -> Estimate | None:
    assert curve.compliance is not None
    if curve.compliance.mean() < 0.9:
        return None
    return Estimate(None, reason="short: a source is at its compliance throughout", dead=True)


def _open(point: Curve, minimum_a: float) -> Estimate | None:
    if not point.trusted().all():
        return Estimate(None, reason="the contact check gave no valid reading")
    if (current := abs(float(point["id"][0]))) >= minimum_a:
        return None
    reason = f"open: {format_quantity(current, 'A', 2)} flows with the gate on"
    return Estimate(None, reason=reason, dead=True)
