"""What each kind of test puts on each terminal. The recipe check and the run both read it here."""

from collections.abc import Mapping
from typing import NamedTuple

from cell.extract._internal import SWEPT, Kind
from cell.settings import Contact, Layout, Terminal, Test
from firmware_bridge.roles import Source

# Per kind: the terminals on the meter's high side, and those on its low side. Others are grounded.
CV_SIDES: Mapping[str, tuple[tuple[Terminal, ...], tuple[Terminal, ...]]] = {
    "cgc": (("gate",), ("drain", "source")),
    "cgb": (("gate",), ("body",)),
    "ctot": (("gate",), ("drain", "source", "body")),
}
_CURRENTS: Mapping[Terminal, str] = {"drain": "id", "source": "is", "gate": "ig"}


class Bias(NamedTuple):
    """One I-V sweep by terminal, signed as the device sees it.

    The curve's swept column is `axis_sign` times the swept terminal's level. `columns` names the
    reading of each measured terminal; one that the station grounds is left out of the curve.
    """

    kind: Kind
    sources: Mapping[Terminal, Source]
    swept: Terminal
    stop: float
    points: int
    columns: Mapping[Terminal, str]
    fixed: Mapping[str, float]
    nplc: float
    delay_s: float
    axis_sign: float = 1.0

    @property
    def axis(self) -> str:
        return SWEPT[self.kind]

    def over(self, start: float, stop: float, points: int) -> "Bias":
        """The same biases over another span of the swept terminal; one point makes a spot."""
        source = self.sources[self.swept]
        sources = {**self.sources, self.swept: Source(start, source.compliance, source.mode)}
        return self._replace(sources=sources, stop=stop, points=points)


def biases(test: Test, device: Layout) -> list[Bias]:
    """The sweeps of an I-V test on a device, one per step of its fixed biases."""
    return [_bias(test, step, device) for step in test.steps()]


def contact_bias(contact: Contact, test: Test, device: Layout) -> Bias:
    """The contact check's one point, under the compliances of the device's first transfer test."""
    gate_v = contact.gate * sign_of(device)
    return _bias(test, {"vb": 0.0, "vd": contact.drain}, device).over(gate_v, gate_v, 1)


def sign_of(device: Layout) -> float:
    return -1.0 if device.polarity == "p" else 1.0


def _bias(test: Test, step: Mapping[str, float], device: Layout) -> Bias:
    sign = sign_of(device)
    fixed = {name: sign * value + 0.0 for name, value in step.items()}
    levels: dict[Terminal, float] = {
        "gate": fixed.get("vg", 0.0),
        "drain": fixed.get("vd", fixed.get("vcb", 0.0)),
        "source": 0.0,
        "body": fixed.get("vb", 0.0),
    }
    swept: Terminal = "gate" if test.kind == "transfer" else "drain"
    columns, direction, axis_sign = _CURRENTS, sign, 1.0
    if test.kind == "junction":
        columns, direction = {"drain": "i"}, 1.0
    elif test.kind == "gummel":
        # The emitter moves, so that the collector-base voltage stays as set.
        columns, swept, direction, axis_sign = {"drain": "ic", "gate": "ib"}, "source", -sign, -1.0
    elif test.kind == "bjt-output":
        columns = {"drain": "ic", "gate": "vbe"}
    levels[swept] = direction * test.start + 0.0
    sources = {terminal: Source(level, test.compliance) for terminal, level in levels.items()}
    if test.kind == "bjt-output":
        sources["gate"] = Source(fixed["ib"], test.base_compliance, "current")
    elif test.kind != "gummel":
        sources["gate"] = Source(levels["gate"], test.gate_compliance)
    stop = direction * test.stop + 0.0
    return Bias(
        test.kind,
        sources,
        swept,
        stop,
        test.points,
        columns,
        fixed,
        test.nplc,
        test.delay,
        axis_sign,
    )
