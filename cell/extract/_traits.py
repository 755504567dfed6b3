"""What a recipe's check knows of the methods before there is a curve."""

from cell._units import Settings
from cell.extract._method import Method

_SIZED_CURVES = {"transfer", "output", "cgc", "cgb", "ctot"}
# The exceptions are listed, so that a method that nobody has thought about gets the size.
_ANY_SIZE = [
    "cv-leakage-guard",
    "cv-parasitic-removal",
    "delta-vth-mapping",
    "dit-from-ss",
    "dose-protocol",
    "gate-leakage-correction",
    "ion-ioff",
    "mclarty",
    "midgap-charge-separation",
    "output-conductance-va",
    "punch-through",
    "statistics",
    "strong-weak-fit",
    "subthreshold-swing",
    "theta-sqrt-gm",
    "vth-cv-derivative",
    "vth-gm-max",
    "vth-second-derivative",
    "vth-second-derivative-log",
    "xi-function",
    "y-function",
    "y-function-iterative",
    "y-phi",
]


def needs_size(method: Method, settings: Settings) -> bool:
    """Whether it needs the device's width and length."""
    if method.id in _ANY_SIZE or getattr(settings, "area", None):
        return False
    return not method.kinds or not _SIZED_CURVES.isdisjoint(method.kinds)
