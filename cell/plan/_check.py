"""Whether a recipe can run on a station. It does no I/O, so nothing is energised."""

from collections.abc import Iterator, Mapping

from cell._errors import InputError
from cell._units import format_quantity
from cell.environment import check_condition
from cell.instruments import Instruments
from cell.measure import (
    CV_SIDES,
    Bias,
    biases,
    checked_by,
    connected,
    contact_bias,
    cv_inputs,
    cv_pins,
    iv_inputs,
)
from cell.plan._plan import Plan
from cell.settings import CV_KINDS, Layout, Recipe, Station, Terminal, Test

MAX_STEPS = 10_000_000
_TERMINALS_NEEDED: Mapping[str, tuple[Terminal, ...]] = {"junction": ("drain", "source")}


def check_recipe(station: Station, instruments: Instruments, recipe: Recipe, source: str) -> Plan:
    """The run's plan, or an `InputError` with the first rule that the recipe breaks."""
    plan = Plan(recipe)
    for problem in _Check(station, instruments, plan).problems():
        raise InputError(f"{source}: {problem}")
    return plan


def check_wiring(station: Station, instruments: Instruments) -> None:
    """Hold the station's wiring against what its drivers declare."""
    for terminal, cable in station.wiring.cables().items():
        if cable.channel not in (channels := instruments.smus[cable.smu].abilities.channels):
            raise InputError(
                f"wiring.{terminal}: {cable.smu} has no channel {cable.channel}, "
                f"only {list(channels)}"
            )
    for name, number in station.wiring.inputs().items():
        if instruments.matrix and number > instruments.matrix.inputs:
            raise InputError(
                f"wiring.{name}: the matrix has {instruments.matrix.inputs} inputs, not {number}"
            )


def _above(what: str, value: float, unit: str, limits: Mapping[str, float]) -> Iterator[str]:
    for whose, limit in limits.items():
        if abs(value) > limit * (1 + 1e-9):
            yield (
                f"{what} of {format_quantity(abs(value), unit)} is above {whose} "
                f"of {format_quantity(limit, unit)}"
            )


class _Check:
    def __init__(self, station: Station, instruments: Instruments, plan: Plan) -> None:
        self._station = station
        self._instruments = instruments
        self._plan = plan
        self._recipe = plan.recipe

    def problems(self) -> Iterator[str]:
        recipe = self._recipe
        if self._plan.total > MAX_STEPS:
            yield f"{self._plan.total} device results are more than the limit of {MAX_STEPS}"
        yield from self._conditions()
        yield from self._touchdowns()
        for name, device in recipe.devices.items():
            for label in recipe.tests_of(name):
                test = recipe.tests[label]
                found = self._cv(test, device) if test.kind in CV_KINDS else self._iv(test, device)
                yield from (f"tests.{label} on {name}: {problem}" for problem in found)
            if recipe.contact and (first := checked_by(recipe, name)):
                found = self._bias(contact_bias(recipe.contact, first, device), device)
                yield from (f"contact on {name}: {problem}" for problem in found)

    def _conditions(self) -> Iterator[str]:
        station = self._station
        for number, condition in enumerate(self._plan.conditions, 1):
            step = f"conditions, step {number} ({condition})"
            if condition.temperature_k is not None and station.thermal is None:
                yield f"{step}: needs a temperature controller, and the station has none"
            if condition.field_t and station.magnet is None:
                yield f"{step}: needs a magnet, and the station has none"
            field_t = condition.field_t if station.magnet else None
            try:
                check_condition(station.thermal, station.magnet, condition.temperature_k, field_t)
            except ValueError as error:
                yield f"{step}: {error}"

    def _touchdowns(self) -> Iterator[str]:
        recipe, prober = self._recipe, self._station.prober
        sites = [device.site for device in recipe.devices.values()]
        if prober == "none" and (len(self._plan.dies) > 1 or len(set(sites)) > 1):
            yield "wafer.dies: more than one die or site needs a prober, and the station has none"
        if not self._instruments.matrix and prober != "manual" and len(set(sites)) < len(sites):
            yield "devices: several share a site, which needs a matrix, and the station has none"

    def _paths(
        self, inputs: Mapping[Terminal, int | None], pins: Mapping[Terminal, int]
    ) -> Iterator[str]:
        if matrix := self._instruments.matrix:
            for terminal, number in inputs.items():
                if number is None:
                    yield f"the station's wiring has no matrix input for the {terminal}"
                if pins[terminal] > matrix.outputs:
                    yield f"pin {pins[terminal]} is beyond the matrix's {matrix.outputs} outputs"

    def _iv(self, test: Test, device: Layout) -> Iterator[str]:
        for terminal in _TERMINALS_NEEDED.get(test.kind, ("gate", "drain", "source")):
            if terminal not in device.pins:
                yield f"the device has no {terminal} pin"
        for bias in biases(test, device):
            yield from self._bias(bias, device)
        yield from self._paths(iv_inputs(self._station.wiring, device), device.pins)

    def _bias(self, bias: Bias, device: Layout) -> Iterator[str]:
        cables, limits = self._station.wiring.cables(), self._station.limits
        for terminal, source in bias.sources.items():
            swept = terminal == bias.swept
            peak = max(abs(source.level), abs(bias.stop) if swept else 0.0)
            if terminal not in connected(device):
                if peak:
                    yield f"it biases the {terminal}, which has no pin of its own"
                continue
            if terminal not in cables:
                if peak or terminal == "drain" or (terminal == "gate" and "gate" in bias.columns):
                    yield f"needs an SMU on the {terminal}, and the station's wiring has none"
                continue
            name = cables[terminal].smu
            able = self._instruments.smus[name].abilities
            volts = {"the station's limit": limits.voltage, f"{name}'s range": able.max_voltage_v}
            amperes = {"the station's limit": limits.current, f"{name}'s range": able.max_current_a}
            forced, limited = ("V", volts), ("A", amperes)
            if source.mode == "current":
                forced, limited = limited, forced
            yield from _above(f"the {terminal} bias", peak, *forced)
            yield from _above(f"the {terminal} compliance", source.compliance, *limited)
            if swept and bias.points > able.max_points:
                yield f"{bias.points} points are more than {name}'s limit of {able.max_points}"

    def _cv(self, test: Test, device: Layout) -> Iterator[str]:
        if (meter := self._instruments.meter) is None:
            yield "needs a capacitance meter, and the station has none"
            return
        pins, (high, low) = cv_pins(device), CV_SIDES[test.kind]
        if not (set(high) <= set(pins) and set(low) & set(pins)):
            yield f"a {test.kind} test needs pins for the {' and '.join(high + low)}"
        if "body" in pins and pins["body"] == pins.get("source") and test.kind != "ctot":
            yield f"a {test.kind} test needs the body on a pin of its own"
        able, peak = meter.abilities, max(abs(test.start), abs(test.stop))
        station = {"the station's limit": self._station.limits.voltage}
        yield from _above(
            "the gate bias", peak, "V", station | {"the meter's range": able.max_bias_v}
        )
        yield from _above("the bias with its signal", peak + test.level * 2**0.5, "V", station)
        yield from _above("the signal", test.level, "V", {"the meter's range": able.max_level_v})
        if not able.min_frequency_hz <= test.frequency <= able.max_frequency_hz:
            span = " to ".join(
                format_quantity(f, "Hz") for f in (able.min_frequency_hz, able.max_frequency_hz)
            )
            yield f"{format_quantity(test.frequency, 'Hz')} is outside the meter's {span}"
        yield from self._paths(cv_inputs(self._station.wiring, device, test.kind), pins)
