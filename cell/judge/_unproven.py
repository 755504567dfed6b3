"""A device that only feeds groups has no limits to vouch for it, so its curves must."""

from cell.extract import Estimate, Sample
from cell.extract._internal import doubt_of_life
from cell.judge._evaluate import DeviceContext
from cell.model import Curves
from cell.settings import CONTACT, Recipe


def unproven(recipe: Recipe, name: str, curves: Curves, around: DeviceContext) -> Estimate | None:
    """Why such a device does not pass, if so.

    Parameters of its own, or a contact check that it came through, are overruled only by proof
    that it is dead.
    """
    device = recipe.devices[name]
    if device.limits or not any(name in group.devices for group in recipe.groups.values()):
        return None
    swept = tuple(curve for test in recipe.tests for curve in curves.get(test, ()))
    kelvin = around.temperature_k or around.attributes.get("temperature")
    doubt = doubt_of_life(Sample(swept, device.polarity or "n", temperature_k=kelvin))
    if device.extract:
        return doubt if doubt and doubt.code == "open" and doubt.dead else None
    return doubt if doubt and (doubt.dead or CONTACT not in curves) else None
