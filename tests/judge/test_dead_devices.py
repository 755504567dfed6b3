"""A dead device neither passes for want of parameters nor enters a statistic."""

from dataclasses import replace

import pytest

from harness.daemon import virtual_cell
from harness.stations import LAYOUTS, quick_station, row
from tests.support import virtual
from tests.support.chains import command
from tests.support.stored import parameter, result, store

DIES = 8
STATION = quick_station(DIES, sim='seed = 1\ndefect_rate = "60 %"')
TESTS = {
    "transfer": 'start = "0 V", stop = "1.2 V", points = 25, drain = "50 mV"',
    "output": 'start = "0 V", stop = "1.2 V", points = 25, gate = "1.2 V"',
    "cgc": 'start = "-1.25 V", stop = "1.25 V", points = 26',
}
METHODS = {"transfer": "vth-gm-max", "output": "output-conductance-va", "cgc": "vth-cv-charge"}


def recipe(kind, own="", group=None):
    group = group or f'method = "{METHODS[kind]}"\ntests = "sweep"'
    return f"""
name = "group only"
wafer.dies = {row(DIES)}
retest = {{ remeasure = 0, recontact = 0 }}
tests.sweep = {{ kind = "{kind}", {TESTS[kind]} }}
extract.vth = {{ method = "{METHODS[kind]}", tests = "sweep" }}
{own and 'extract.leakage = { method = "gate-leakage-correction", tests = "sweep" }'}
[devices.n_long]{LAYOUTS["n_long"]}{own}
[devices.n_short]{LAYOUTS["n_short"]}{own}
[groups.fit]
devices = ["n_long", "n_short"]
{group}
"""


@pytest.mark.parametrize("kind", TESTS)
@virtual
async def test_v2_an_open_device_that_only_feeds_a_group_does_not_pass(kind):
    async with virtual_cell(STATION) as cell:
        results = [r for r in await cell.run(recipe(kind)) if r.scope == "device"]
        truth = cell.twin.bench.wafer.truth()
    defects = {(tuple(each["die"]), each["device"]): each["defect"] for each in truth}

    def judged(defect):
        return {(r.verdict, r.bin) for r in results if defects[r.die, r.device] == defect}

    # A flat capacitance may also be the meter's fault.
    assert judged("open") == {("invalid", 9) if kind == "cgc" else ("fail", 3)}
    assert judged(None) == {("pass", 1)}


def with_a_dead_device(path):
    """Nine currents of 1 mA or so, and the 88 fA of an open device."""
    vth = replace(parameter(None), verdict="fail", reason="open: no current")
    currents = [parameter(1e-3 + 1e-5 * x, 5e-4, None, "A") for x in range(9)]
    good = [result((x, 0), 0.4, parameters={"ion": ion}) for x, ion in enumerate(currents)]
    dead = {"ion": parameter(88e-15, 5e-4, None, "A"), "vth_cc": vth}
    return store(path, [*good, result((9, 0), vth, parameters=dead, bin=3)])


def test_v6_an_open_devices_current_stays_out_of_the_reports_cpk(tmp_path):
    page = tmp_path / "a.html"
    command("report", "--database", with_a_dead_device(tmp_path / "a.db"), "-o", page)
    # The mean is 1.04 mA and sigma 27.39 uA: 540 / 82.16 = 6.57.
    assert "Cpk 6.57" in page.read_text()
    assert "9 of 10 dies are good" in page.read_text()


@virtual
async def test_v6_a_dead_device_stays_out_of_a_groups_statistics():
    group = 'method = "statistics"\nof = ["ig"]\nper = "wafer"'
    own = 'extract = ["vth", "leakage"]\nlimits.vth_gm.low = 0'
    async with virtual_cell(STATION) as cell:
        *devices, summed = await cell.run(recipe("transfer", own, group))
    dead = [r for r in devices if r.bin == 3]
    assert any(r.parameters["ig"].value is not None for r in dead)
    alive = sum(r.verdict == "pass" for r in devices)
    assert f"{len(devices) - alive} of {len(devices)} left out, without a trusted value" in (
        summed.parameters["ig_mean"].flags
    )


@virtual
async def test_v2_a_parameter_that_an_open_device_also_has_does_not_vouch_for_it():
    async with virtual_cell(STATION) as cell:
        results = await cell.run(recipe("transfer", 'extract = ["leakage"]'))
        truth = cell.twin.bench.wafer.truth()
    opens = {(tuple(each["die"]), each["device"]) for each in truth if each["defect"] == "open"}
    assert {r.bin for r in results if (r.die, r.device) in opens} == {3}
