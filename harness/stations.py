"""Stations and recipes for tests: the shipped templates, and a small quick pair."""

import re
from pathlib import Path

from cell._validation import parse
from cell.cli._templates import render, write_station
from cell.settings import Station

LAYOUTS = {
    "n_long": """
polarity = "n"
width = "10 um"
length = "1 um"
pins = { gate = 1, drain = 2, source = 3, body = 4 }
array = { width = "100 um", pins = { gate = 5, drain = 6, source = 7, body = 8 } }
""",
    "n_short": """
polarity = "n"
width = "10 um"
length = "60 nm"
pins = { gate = 9, drain = 10, source = 11, body = 12 }
array = { width = "1600 um", pins = { gate = 13, drain = 14, source = 15, body = 16 } }
""",
}


def row(count):
    return [[x, 0] for x in range(count)]


def quick_station(
    dies=3, *, climate=False, template="wafer", broker=None, speed=None, top="", recovery="", sim=""
):
    """The text of a station with two nMOS on a row of dies, and by default no stage or magnet.

    `top` goes before the instruments, and `recovery` and `sim` into their tables.
    """
    text = render(template, broker, speed)["station.toml"]
    head, simulation = text.split("\n[simulation]")
    if not climate:
        head = re.split(r"\[instruments\.(?:thermostat|supply)\]", head)[0]
    head = head.replace("[limits]", f"{top}\n[limits]")
    head = head.replace("[recovery]", f"[recovery]\n{recovery}")
    rate = re.search(r"speed = .*", simulation)[0]
    devices = "".join(f"\n[simulation.devices.{name}]{table}" for name, table in LAYOUTS.items())
    return f"{head}\n[simulation]\n{rate}\ndies = {row(dies)}\n{sim}\n{devices}"


def quick_recipe(dies=3, *, points=16, leff=False, extra=""):
    """Short sweeps whose limits catch every planted defect but, without `leff`, a short channel."""
    channel = 'leff = { low = "39 nm", high = "51 nm" }' if leff else ""
    return f"""
name = "quick"
wafer.dies = {row(dies)}
contact = {{ gate = "1 V", minimum = "100 nA" }}

[tests]
linear = {{ kind = "transfer", start = "0 V", stop = "1.2 V", points = {points}, drain = "50 mV" }}
cgc = {{ kind = "cgc", start = "-1.25 V", stop = "1.25 V", points = 26, integration = "short" }}

[extract]
vth = {{ method = "vth-constant-current", tests = "linear" }}
leakage = {{ method = "gate-leakage-correction", tests = "linear" }}
leff = {{ method = "leff-cv-ratio", tests = "cgc" }}

[devices.n_long]{LAYOUTS["n_long"]}extract = ["vth", "leakage"]
limits = {{ vth_cc = {{ low = "350 mV", high = "540 mV" }}, ig = {{ high = "20 nA" }} }}

[devices.n_short]{LAYOUTS["n_short"]}extract = {["vth", "leakage"] + ["leff"] * leff}
reference = "n_long"

[devices.n_short.limits]
vth_cc = {{ low = "300 mV", high = "490 mV" }}
ig = {{ high = "2 nA" }}
{channel}
{extra}
"""


def station_from(text, folder=Path("/nonexistent")):
    return parse(Station, text, "station.toml", folder)


def write_folder(folder, station, recipe):
    write_station(folder, {"station.toml": station, "recipe.toml": recipe})
    return folder


def magnet_station(template="cryomagnet", **options):
    """It allows a field at room temperature, which spares each test a cool-down."""
    text = quick_station(1, climate=True, template=template, **options)
    return text.replace('"200 K", f', '"310 K", f')


def in_field(tesla):
    return quick_recipe(1, extra=f"[conditions]\ntemperatures = 300\nfields = {tesla}")
