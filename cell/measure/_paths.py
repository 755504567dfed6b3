"""Which cable and matrix input each pin of a device gets for a sweep."""

from collections.abc import Mapping
from typing import NamedTuple

from cell.kinds import CvBias, IvBias
from cell.settings import Cable, Layout, Wiring


class Paths(NamedTuple):
    """By terminal: its pin, its matrix input if the wiring has one, and its SMU's cable if any."""

    pins: Mapping[str, int]
    inputs: Mapping[str, int | None]
    cables: Mapping[str, Cable]

    @property
    def routes(self) -> frozenset[tuple[int, int]]:
        return frozenset((n, self.pins[t]) for t, n in self.inputs.items() if n is not None)


def paths(wiring: Wiring, device: Layout, bias: IvBias | CvBias) -> Paths:
    """A pin gets the SMU of its name; else, if it needs one, any that a matrix can bring it."""
    if isinstance(bias, CvBias):
        pins = (device.array or device).pins
        sides = dict.fromkeys(bias.high, wiring.cv_high) | dict.fromkeys(bias.low, wiring.cv_low)
        return Paths(pins, {t: sides.get(t, wiring.ground) for t in pins}, {})
    # A body that is tied to the source counts as the source.
    tied = device.pins.get("body") == device.pins.get("source")
    pins = {t: pin for t, pin in device.pins.items() if not (tied and t == "body")}
    wired = wiring.cables()
    spare = (cable for name, cable in wired.items() if name not in pins and cable.input)
    cables = {t: cable for t, cable in wired.items() if t in pins}
    lacking = (t for t in bias.driven if t in pins and t not in cables)
    cables |= dict(zip(lacking, spare, strict=False))
    return Paths(pins, {t: cables[t].input if t in cables else wiring.ground for t in pins}, cables)
