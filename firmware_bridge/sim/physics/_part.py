"""One device of one die: its model's values, and the defect that it may have."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from math import isfinite

from firmware_bridge.sim.physics._device import (
    DRAIN,
    GATE,
    SOURCE,
    TERMINALS,
    Ambient,
    Branch,
    Device,
    Values,
)
from firmware_bridge.sim.physics._junctions import Bipolar, Diode, GatedDiode
from firmware_bridge.sim.physics._mosfet import SUPPLY_V, Mosfet
from firmware_bridge.sim.physics._numeric import ROOM_K
from firmware_bridge.sim.physics._replay import Recording, Replayed
from firmware_bridge.sim.physics._spec import DeviceSpec
from firmware_bridge.sim.physics._thin_body import FinFet, Soi

KINDS: Mapping[str, type[Device]] = {
    "mosfet": Mosfet,
    "finfet": FinFet,
    "soi": Soi,
    "diode": Diode,
    "gated-diode": GatedDiode,
    "bjt": Bipolar,
}
DEFECTS = ("open", "short", "leaky-gate", "vth-shift", "short-channel")
CHANNEL_LOSS_M = 18e-9
_SHORT_BELOW_M = 150e-9


@dataclass(frozen=True)
class Part:
    spec: DeviceSpec
    values: Values
    defect: str | None = None
    recording: Recording | None = None

    def model(self, ambient: Ambient, scale: float = 1.0) -> Device:
        if self.recording is not None:
            return Replayed(self.spec, self.recording, scale, ambient)
        return KINDS[self.spec.kind](self.spec, self.values, scale, ambient)

    def shunts(self, model: Device) -> Sequence[Branch]:
        """The conductances that the defect adds between terminals."""
        if self.defect == "short":
            return ((DRAIN, SOURCE, 0.5), (GATE, SOURCE, 0.01))
        if self.defect == "leaky-gate":
            sound_a = abs(model.currents(SUPPLY_V, 0, 0, 0)[GATE])
            each = min(max(200 * sound_a, 2e-6), 8e-6) / SUPPLY_V / 2
            return ((GATE, DRAIN, each), (GATE, SOURCE, each))
        return ()


def nominal(spec: DeviceSpec) -> Part:
    """The device as designed. Raises `ValueError` for a spec that describes none."""
    require_known(spec.name, "kind", spec.kind, KINDS)
    require_known(spec.name, "polarity", spec.polarity, ("n", "p"))
    for terminal in (*spec.pins, *spec.array_pins):
        require_known(spec.name, "terminal", terminal, TERMINALS)
    kind = KINDS[spec.kind]
    for key in spec.model:
        require_known(spec.name, "model key", key, kind.defaults)
    sizes = {"width_m": spec.width_m, "length_m": spec.length_m}
    if spec.array_width_m is not None:
        sizes["array_width_m"] = spec.array_width_m
    for key, value in {**sizes, **spec.model}.items():
        if key in kind.signed:
            wanted, sound = "finite", True
        elif key in kind.may_be_zero:
            wanted, sound = "zero or more", value >= 0
        else:
            wanted, sound = "positive", value > 0
        if not (sound and isfinite(value)):
            raise ValueError(f"{spec.name}: {key} must be {wanted}, not {value:g}")
    if spec.replay and spec.model:
        raise ValueError(f"{spec.name}: measured curves replace the model; drop one of the two")
    recording = Recording(spec) if spec.replay else None
    for_polarity = kind.p_defaults if spec.polarity == "p" else {}
    part = Part(spec, {**kind.defaults, **for_polarity, **spec.model}, None, recording)
    part.model(Ambient(ROOM_K))
    if spec.defect is not None:
        require_known(spec.name, "defect", spec.defect, DEFECTS)
        if spec.defect not in possible_defects(part):
            raise ValueError(
                f"{spec.name}: this device cannot have the defect {spec.defect!r}; "
                f"choose from {', '.join(possible_defects(part))}"
            )
    return part


def possible_defects(part: Part) -> Sequence[str]:
    if not issubclass(KINDS[part.spec.kind], Mosfet):
        return DEFECTS[:2]
    if part.recording is not None:
        return DEFECTS[:3]
    length_m = part.spec.length_m
    shortest_m = part.values["delta_l_m"] + CHANNEL_LOSS_M + 5e-9
    return DEFECTS if shortest_m < length_m < _SHORT_BELOW_M else DEFECTS[:-1]


def require_known(owner: str, what: str, name: str, known: Iterable[str]) -> None:
    choices = list(known)
    if name not in choices:
        near = get_close_matches(name, choices, 1)
        advice = (
            f"did you mean {near[0]!r}?" if near else f"expected {', '.join(choices) or 'none'}"
        )
        raise ValueError(f"{owner}: the twin has no {what} {name!r}; {advice}")
