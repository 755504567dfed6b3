"""The real commands and the real daemon, as processes."""

import os
import re
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from statistics import median

from benchmarks._row import Row
from benchmarks._sites import probed_daemon, with_broker
from cell.store import Selection, reading
from harness.processes import Mosquitto, Site
from harness.stations import write_folder
from harness.wafers import METHODS, template

_CELL = str(Path(sys.executable).with_name("cell"))
_PER_WAFER, _EARLY, _LATE = 250, 10_000, 100_000


def _seconds(command, folder):
    began = time.perf_counter()
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - began


def status(folder):
    commands = [_CELL, "status"], [sys.executable, "-c", "import asyncio"]
    with Site(write_folder(folder, *template())) as site:
        site.sim()
        site.serve()
        rounds = [[_seconds(command, folder) for command in commands] for _ in range(25)]
    ours, bare = map(median, zip(*rounds, strict=True))
    yield Row(
        "cell status",
        f"{1e3 * ours:.0f} ms, {ours / bare:.1f}x",
        f"{1e3 * bare:.0f} ms to import asyncio",
        "3x",
        ours <= 3 * bare,
    )


def demo(folder):
    seconds = _seconds([_CELL, "demo"], folder)
    yield Row("cell demo", f"{seconds:.0f} s", "", "under 60 s", seconds < 60)


def _lot_recipe():
    """Ten devices on each of 25 dies, each with one sweep and three parameters."""
    devices = "".join(
        f'[devices.d{k}]\npolarity = "n"\nwidth = 1e-5\nlength = 1e-6\nextract = ["vth", "gm"]\n'
        "pins = { gate = 1, drain = 2, source = 3, body = 4 }\nlimits.vth_cc.high = 0.7\n"
        for k in range(10)
    )
    return f"""
name = "lot"
wafer.dies = {[[x, 0] for x in range(25)]}
tests.linear = {{ kind = "transfer", start = 0, stop = 1.2, points = 41, drain = 0.05 }}
extract = {{ vth = {{ {METHODS["vth"]} }}, gm = {{ {METHODS["gm"]} }} }}
{devices}"""


def _cpu_s(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _mib(pid, key):
    return int(re.search(rf"{key}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def _query_s(database):
    began = time.process_time()
    with reading(database) as reader:
        assert len(list(reader.results(Selection(lot="L1", wafer="20")))) == _PER_WAFER
    return time.process_time() - began


@contextmanager
def _lot_cell(folder, broker):
    """Gives a daemon's process id, its site, and a function that runs a wafer and costs it."""
    station = re.sub(r"speed = \d+", "speed = 10000", template(dies=25)[0])
    with Site(write_folder(folder, with_broker(station, broker), _lot_recipe())) as site:
        site.sim()
        with probed_daemon(site, "instant") as daemon:

            def cost_s(number):
                began, run = _cpu_s(daemon.pid), site.start(wafer=str(number))
                while (ending := site.ask("run", run=run)["ending"]) is None:
                    time.sleep(0.1)
                assert ending["state"] == "completed", site.log()
                return (_cpu_s(daemon.pid) - began) / _PER_WAFER

            yield daemon.pid, site, cost_s


def scale(folder):
    """Wafer after wafer through one daemon, with its guard, its database and a broker.

    A machine's speed drifts, so at the end it takes turns with a daemon on the early database.
    """
    young, wafers = folder / "young", _LATE // _PER_WAFER
    young.mkdir()
    with Mosquitto(folder).start() as broker, _lot_cell(folder, broker) as (pid, site, cost_s):
        for number in range(1, wafers + 1):
            cost_s(number)
            if number * _PER_WAFER == _EARLY:
                early = _mib(pid, "VmRSS")
                site.cell("backup", young / "cell.db").check_returncode()
        late, peak = _mib(pid, "VmRSS"), _mib(pid, "VmHWM")
        yield Row(
            "Daemon's memory at 100,000 devices",
            f"{late:.1f} MiB, {late / early - 1:+.1%}, peak {peak:.0f}",
            f"{early:.1f} MiB at 10,000",
            "120 MiB, flat within 5 %",
            peak < 120 and late <= 1.05 * early,
        )
        with _lot_cell(young, broker) as (_, _, young_cost_s):
            costs = [(young_cost_s(n), cost_s(n)) for n in range(wafers + 1, wafers + 10)]
    queries = [[_query_s(each / "cell.db") for each in (young, folder)] for _ in range(25)]
    for title, pairs in (("Processor time per device", costs), ("One wafer's query", queries)):
        early, late = map(median, zip(*pairs, strict=True))
        yield Row(
            f"{title} at 100,000",
            f"{1e3 * late:.2f} ms, {late / early:.2f}x",
            f"{1e3 * early:.2f} ms at 10,000",
            "1.2x",
            late <= 1.2 * early,
        )
