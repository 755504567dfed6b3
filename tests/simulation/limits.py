"""The limits that instruments store, read from the simulators and set as at their panels."""

import math


def stored(twin):
    """Each limit by name. A smaller one is tighter, and one that is switched off is infinite."""
    limits, climate = {}, twin.bench.climate
    if climate.cryostat:
        trips = climate.cryostat.trips
        limits |= {f"the trip of input {name}": trips.get(name) or math.inf for name in "ABCD"}
    if climate.magnet:
        supply = twin.simulators["magnet"]
        limits["the voltage limit"] = climate.magnet.voltage_limit_v
        if supply.model == "ami-430":
            limits["the current limit"] = supply._limit_a
        elif supply.model == "lakeshore-625":
            detecting, threshold = supply._quench_detection
            limits["the quench threshold"] = threshold if detecting else math.inf
            names = ("the current limit", "the highest voltage limit", "the rate limit")
            limits |= zip(names, supply._limits, strict=True)
    return limits


def set_supply_limit(twin, amps):
    """Set the magnet supply's current limit."""
    supply = twin.simulators["magnet"]
    if supply.model == "lakeshore-625":
        supply._limits = amps, *supply._limits[1:]
    elif supply.model == "ami-430":
        supply._limit_a = amps
    else:
        supply.current_limit_a = amps
