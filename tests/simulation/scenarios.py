"""The small cells that the fault simulation runs: short ramps, so that a seed is cheap."""

import re
from functools import cache

from tests.support.stations import quick_recipe, quick_station, station_from

DIES = 3
_DEFECTS = 'defect_rate = "34 %"\nseed = {seed}\n'


def _changed(text, **values):
    for key, value in values.items():
        text, count = re.subn(rf"(?m)^{key} = .*", f"{key} = {value}", text, count=1)
        assert count, key
    return text


def _bench(seed):
    return quick_station(DIES, sim=_DEFECTS.format(seed=seed)), ""


def _cryomagnet(seed, template="cryomagnet"):
    sim = _DEFECTS.format(seed=seed) + "climate = { coil_switch_lag_s = 2 }"
    persistent = "true" if template == "cryomagnet" else "false"
    station = _changed(
        quick_station(DIES, climate=True, template=template, sim=sim),
        settling='{ band = "0.3 K", slope = "3 K/min", dwell = "4 s" }',
        field_limits='[{ up_to = "295 K", field = "11 T" }]\ndwell = "1 s"',
        switch=f'{{ heat = "5 s", cool = "5 s", persistent = {persistent} }}',
    )
    return station, '[conditions]\ntemperatures = "293 K"\nfields = "0.15 T"'


def _driven_magnet(seed):
    return _cryomagnet(seed, "wafer")


def _hotplate(seed):
    station = _changed(
        quick_station(DIES, climate=True, template="hotplate", sim=_DEFECTS.format(seed=seed)),
        settling='{ band = "0.3 K", slope = "3 K/min", dwell = "2 s" }',
    )
    return station, '[conditions]\ntemperatures = "301 K"'


KINDS = (_bench, _cryomagnet, _bench, _driven_magnet, _bench, _hotplate)
WAFERS = 4


@cache
def scenario(kind, wafer):
    """A station, with addresses as on a GPIB bus for odd wafers, and its recipe."""
    text, conditions = KINDS[kind](wafer)
    if wafer % 2:
        text = re.sub(r"TCPIP::127.0.0.1::(\d+)::SOCKET", r"GPIB0::\1::INSTR", text)
    station = station_from(text + '\n[mqtt]\nhost = "unused"\n')
    return station, quick_recipe(DIES, points=13, leff=True, extra=conditions)
