"""Searches on a transistor that is a plain function, with no instruments between."""

import numpy as np

from cell.judge._evaluate import DeviceContext, evaluate
from cell.measure import Measurement, Start, measure
from cell.measure._readings import Reading, Readings
from cell.settings import parse_recipe
from firmware_bridge.roles import Status
from firmware_bridge.sim import run_virtual
from harness.wafers import METHODS


class Pads:
    """A fixture whose drain current is `amps(vg, vd)`. It notes each gate voltage."""

    def __init__(self, amps, flagged=lambda vg: False):
        self.amps, self.flagged, self.gates = amps, flagged, []

    async def sweep(self, device, bias):
        vg = np.linspace(bias.sources["gate"].level, bias.stop, bias.points)
        self.gates += vg.tolist()
        points = [
            Reading(
                {"vg": v, "id": float(self.amps(np.float64(v), bias.fixed["vd"]))},
                [Status.SUSPECT if self.flagged(v) else Status.GOOD],
            )
            for v in vg.tolist()
        ]
        return Readings("transfer", bias.fixed, points)


def recipe_for(extract, start=0.0, stop=1.5, points=101, squares=25.0, limits="", adaptive=""):
    sweep = f'kind = "transfer", start = {start}, stop = {stop}, points = {points}'
    methods = "\n".join(f"{label} = {{ {METHODS[label]} }}" for label in extract)
    text = f"""
name = "searched"
wafer.dies = [[0, 0]]
adaptive = {{ {adaptive} }}
tests.linear = {{ {sweep}, drain = 0.01 }}
tests.saturation = {{ {sweep}, drain = 1.2 }}
[extract]
{methods}
[devices.d]
polarity = "n"
width = {squares * 1e-6}
length = 1e-6
pins = {{ gate = 1, drain = 2, source = 3 }}
extract = {list(extract)}
limits = {{ {limits} }}
"""
    return parse_recipe(text, "recipe.toml")


def searched(pads, recipe, earlier=None):
    """The curves that were taken, and the parameters from them."""
    taken = Measurement()
    run_virtual(measure(pads, recipe, "d", taken, Start(earlier)))
    return taken.curves, evaluate(recipe, "d", taken.curves, DeviceContext())
