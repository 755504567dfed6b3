"""The recipe file: dies, conditions, tests, what to extract, limits and bins."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Annotated, Self

from pydantic import Field, StrictInt, model_validator

from cell._errors import suggestion
from cell._units import Amperes, Kelvin, Number, Settings, Tesla, Volts
from cell._validation import Name, OneOrMore, parse
from cell.extract._internal import needs_size
from cell.kinds import AnyTest, IvBias, Test
from cell.settings._adaptive import Adaptive
from cell.settings._extraction import Bin, Extraction, Limit, WrittenLimit, resolve_limits
from cell.settings._groups import MAX_TABLES, Group, Names, Units, group_units
from cell.settings._layout import Dies, Layout

MAX_CONDITIONS = 1000
CONTACT = "contact"
_Count = Annotated[StrictInt, Field(ge=0, le=10)]


class Wafer(Settings):
    dies: Dies


class Conditions(Settings):
    """Each temperature with each field. With no temperatures, the stage stays as it is."""

    temperatures: Annotated[
        tuple[Annotated[Kelvin, Field(gt=0)], ...], Field(max_length=MAX_CONDITIONS), OneOrMore
    ] = ()
    fields: Annotated[
        tuple[Tesla, ...], Field(min_length=1, max_length=MAX_CONDITIONS), OneOrMore
    ] = (0.0,)


class Device(Layout):
    """`tests` are run beside those that its extractions need."""

    extract: Names = ()
    tests: Names = ()
    reference: str | None = None
    attributes: dict[str, Number] = Field(default_factory=dict)
    limits: dict[str, WrittenLimit] = Field(default_factory=dict)


class Contact(Settings):
    """One point with the transistor on, before its tests. Under `minimum` it is open."""

    gate: Volts
    drain: Annotated[Volts, Field(gt=0)] = 0.05
    minimum: Annotated[Amperes, Field(gt=0)] = 10e-9


class Retest(Settings):
    remeasure: _Count = 1
    recontact: _Count = 1


class Alarms(Settings):
    failures_in_a_row: Annotated[StrictInt, Field(ge=1)] | None = None
    yield_floor: Annotated[Number, Field(gt=0, le=1)] | None = None
    yield_after: Annotated[StrictInt, Field(ge=1)] = 20


class Bins(Settings):
    passed: Bin = Field(1, alias="pass")
    fail: Bin = 2
    dead: Bin = 3
    invalid: Bin = 9


class Recipe(Settings):
    name: Name
    wafer: Wafer
    conditions: Annotated[tuple[Conditions, ...], Field(min_length=1), OneOrMore] = Field(
        default_factory=lambda: (Conditions(),)
    )
    tests: Annotated[dict[Name, AnyTest], Field(min_length=1, max_length=MAX_TABLES)]
    extract: Annotated[dict[Name, Extraction], Field(max_length=MAX_TABLES)] = Field(
        default_factory=dict
    )
    devices: Annotated[dict[Name, Device], Field(min_length=1, max_length=MAX_TABLES)]
    groups: Annotated[dict[Name, Group], Field(max_length=MAX_TABLES)] = Field(default_factory=dict)
    adaptive: Adaptive | None = None
    contact: Contact | None = None
    retest: Retest = Field(default_factory=Retest)
    alarms: Alarms = Field(default_factory=Alarms)
    bins: Bins = Field(default_factory=Bins)

    def extractions(self, device: str) -> list[Extraction]:
        return [self.extract[name] for name in self.devices[device].extract]

    def units(self, device: str) -> dict[str, str]:
        """The device's parameters, with their units."""
        return {name: unit for e in self.extractions(device) for name, unit in e.units.items()}

    def _users(self, device: str) -> list[Extraction]:
        """The extractions and groups that take a device's curves."""
        return [
            *self.extractions(device),
            *(group for group in self.groups.values() if device in group.devices),
            *(
                extraction
                for name, other in self.devices.items()
                if other.reference == device
                for extraction in self.extractions(name)
                if extraction.registered.reference == "device"
            ),
        ]

    def tests_of(self, device: str) -> list[str]:
        """The tests to run on a device, in the recipe's order."""
        wanted = {*self.devices[device].tests, *(t for u in self._users(device) for t in u.tests)}
        return [test for test in self.tests if test in wanted]

    @cached_property
    def contact_checks(self) -> Mapping[str, tuple[Test, IvBias]]:
        """For each device that gets one: the first test that can lend its compliances to it."""
        checks: dict[str, tuple[Test, IvBias]] = {}
        on = self.contact
        for name, device in self.devices.items():
            for test in (self.tests[label] for label in self.tests_of(name)):
                if on and (bias := test.contact_bias(on.gate, on.drain, device.sign)):
                    checks.setdefault(name, (test, bias))
        return checks

    @cached_property
    def device_limits(self) -> Mapping[str, Mapping[str, Limit]]:
        return {
            name: resolve_limits(f"devices.{name}", device.limits, self.units(name))
            for name, device in self.devices.items()
        }

    @cached_property
    def group_units(self) -> Mapping[str, Units]:
        return group_units(self.groups, {name: self.units(name) for name in self.devices})

    @cached_property
    def group_limits(self) -> Mapping[str, Mapping[str, Limit]]:
        return {
            name: resolve_limits(f"groups.{name}", group.limits, self.group_units[name])
            for name, group in self.groups.items()
        }

    @cached_property
    def order(self) -> tuple[str, ...]:
        """The devices by site, but each after those whose results it builds on."""
        graph: TopologicalSorter[str] = TopologicalSorter()
        for name, device in self.devices.items():
            sources = [e.source(need)[0] for e in self.extractions(name) for need in e.needs]
            graph.add(name, *(s for s in (device.reference, *sources) if s and s != name))
        try:
            graph.prepare()
        except CycleError as error:
            raise ValueError(f"devices wait on each other: {' -> '.join(error.args[1])}") from None
        rank = {name: (d.site, index) for index, (name, d) in enumerate(self.devices.items())}
        order: list[str] = []
        ready: list[str] = []
        while graph.is_active():
            ready = sorted([*ready, *graph.get_ready()], key=rank.__getitem__)
            order.append(ready.pop(0))
            graph.done(order[-1])
        return tuple(order)

    @model_validator(mode="after")
    def _hangs_together(self) -> Self:
        if CONTACT in self.tests:
            raise ValueError(f"tests.{CONTACT}: that name is kept for the contact check")
        count = sum(max(len(c.temperatures), 1) * len(c.fields) for c in self.conditions)
        if count > MAX_CONDITIONS:
            raise ValueError(f"conditions: {count} are more than the limit of {MAX_CONDITIONS}")
        for name, extraction in self.extract.items():
            self._check_tests(f"extract.{name}", extraction)
            if across := extraction.registered.across:
                raise ValueError(
                    f"extract.{name}: {extraction.method} is a fit across {across}, "
                    "so it belongs under [groups]"
                )
        if self.adaptive:
            self.adaptive.check(self.extract, self.tests)
        for name, device in self.devices.items():
            _require(f"devices.{name}.extract", device.extract, self.extract)
            _require(f"devices.{name}.tests", device.tests, self.tests)
            _require(f"devices.{name}.reference", filter(None, [device.reference]), self.devices)
        for name, group in self.groups.items():
            self._check_group(name, group)
        for name in self.devices:
            self._check_layout(name)
        for name in self.devices:
            self._check_device(name)
        self._check_bins([*self.device_limits.values(), *self.group_limits.values()])
        assert self.order
        return self

    def _check_tests(self, key: str, extraction: Extraction) -> None:
        _require(f"{key}.tests", extraction.tests, self.tests)
        kinds = [self.tests[t].kind for t in extraction.tests for _ in self.tests[t].steps()]
        for kind in extraction.registered.curves:
            if kinds.count(kind) < (count := extraction.registered.curves.count(kind)):
                raise ValueError(
                    f"{key}.tests: {extraction.method} needs {count} {kind} curve"
                    f"{'s' * (count > 1)}, and these tests give {kinds.count(kind)}"
                )
        if (any_of := extraction.registered.any_of) and not set(any_of) & set(kinds):
            raise ValueError(
                f"{key}.tests: {extraction.method} needs a {' or a '.join(any_of)} curve, "
                "and these tests give none"
            )

    def _check_layout(self, name: str) -> None:
        device, key = self.devices[name], f"devices.{name}"
        device.check(key, (pin for test in self.tests.values() for pin in test.terminals))
        mirrored = (test for test in self.tests_of(name) if self.tests[test].needs_polarity)
        needs = [("polarity", f"tests.{test}") for test in mirrored]
        for user in self._users(name):
            if needs_size(user.registered, user.chosen):
                needs += [("width", user.method), ("length", user.method)]
        for fact, needer in needs:
            if fact not in device.model_fields_set:
                raise ValueError(f"{key}.{fact}: is missing, and {needer} needs it")

    def _check_device(self, name: str) -> None:
        device, key = self.devices[name], f"devices.{name}"
        if not device.extract and not any(name in g.devices for g in self.groups.values()):
            raise ValueError(f"{key}: nothing is extracted from it; list some under `extract`")
        known: list[str] = []
        for label, extraction in zip(device.extract, self.extractions(name), strict=True):
            if extraction.registered.reference == "device":
                self._check_reference(name, extraction)
            for need in extraction.needs:
                source, parameter = extraction.source(need)
                if source in self.groups:
                    raise ValueError(
                        f"extract.{label}: the group {source} is fitted only after its devices "
                        f"are judged; move {extraction.method} under [groups], below it"
                    )
                _require(f"extract.{label}.inputs", filter(None, [source]), self.devices)
                if parameter not in (self.units(source) if source and source != name else known):
                    raise extraction.missing(f"{key}.extract", need)
                extraction.check_unit(
                    f"extract.{label}", need, self.units(source or name)[parameter]
                )
            if twice := set(known) & set(extraction.units):
                raise ValueError(
                    f"{key}.extract: {min(twice)} is extracted twice; give {label} a `suffix`"
                )
            known += extraction.units

    def _check_reference(self, name: str, extraction: Extraction) -> None:
        device = self.devices[name]
        if device.reference is None:
            raise ValueError(f"devices.{name}: {extraction.method} needs a `reference` device")
        reference = self.devices[device.reference]
        shorter = reference.length and device.length and reference.length < device.length
        if reference.polarity != device.polarity or shorter:
            raise ValueError(
                f"devices.{name}.reference: {device.reference} must be a longer device "
                "of the same polarity"
            )

    def _check_group(self, name: str, group: Group) -> None:
        self._check_tests(f"groups.{name}", group)
        _require(f"groups.{name}.devices", group.devices, self.devices)
        if name in self.devices:
            raise ValueError(f"groups.{name}: a device has that name too")
        spans = {
            "fields": max(len(set(c.fields)) for c in self.conditions),
            "temperatures": max(
                len({t for c in self.conditions if field in c.fields for t in c.temperatures})
                for field in {field for c in self.conditions for field in c.fields}
            ),
        }
        if spans.get(across := group.registered.across or "", 2) < 2:
            raise ValueError(f"groups.{name}: {group.method} needs several conditions.{across}")

    def _check_bins(self, tables: Iterable[Mapping[str, Limit]]) -> None:
        others = {limit.bin for table in tables for limit in table.values()}
        if self.bins.passed in {*others, self.bins.fail, self.bins.dead, self.bins.invalid}:
            raise ValueError(f"bins: {self.bins.passed} is for passing devices only")


def _require(key: str, names: Iterable[str], known: Iterable[str]) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f"{key}: there is no {name!r}; {suggestion(name, known)}")


def parse_recipe(text: str, source: str) -> Recipe:
    return parse(Recipe, text, source)
