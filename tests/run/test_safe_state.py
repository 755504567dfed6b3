"""The safe state's branches one by one, on instruments that answer as they are told."""

import asyncio
from dataclasses import replace
from types import SimpleNamespace

import pytest

from cell.environment import Plant, secure_heater, secure_magnet
from cell.run._safe import (
    insist_on_safe,
    make_climate_safe,
    make_safe,
    make_safe_alone,
    uninterrupted,
)
from firmware_bridge import LinkError
from firmware_bridge.roles import Activity
from tests.support import virtual
from tests.support.fakes import AT_REST, Switches, now

EVERYTHING = {"first", "second", "meter", "matrix", "prober", "heater", "magnet"}
PADS = {"matrix", "prober"}


@virtual
async def test_the_matrix_opens_and_the_probes_lift_only_after_the_sources_are_off():
    bench = Switches()
    assert await make_safe(bench, bench.heater, bench.magnet) == []
    assert (set(bench.done), set(list(bench.done)[-2:])) == (EVERYTHING, PADS)


@virtual
async def test_instruments_that_a_station_lacks_are_no_problem():
    bench = Switches()
    bench.meter = bench.matrix = bench.prober = None
    assert await make_safe(bench, None, None) == []
    assert set(bench.done) == {"first", "second"}


@pytest.mark.parametrize(
    ("name", "problem", "held_up"),
    [
        ("first", "a source is not confirmed off", PADS),
        ("meter", "a source is not confirmed off", PADS),
        ("matrix", "the matrix is not confirmed open", set()),
        ("prober", "the probes are not confirmed up", set()),
        ("heater", "the heater is not confirmed off", set()),
        ("magnet", "the magnet is not confirmed held", set()),
    ],
)
@pytest.mark.parametrize("trouble", [LinkError("gone"), KeyError(0), "hangs"])
@virtual
async def test_each_failure_is_reported_and_holds_up_only_its_own_branch(
    name, problem, held_up, trouble
):
    bench = Switches(**{name: trouble})
    (found,) = await make_safe(bench, bench.heater, bench.magnet)
    assert found.startswith(problem)
    assert set(bench.done) == EVERYTHING - {name} - held_up


@pytest.mark.parametrize("name", sorted(EVERYTHING))
@virtual
async def test_insisting_ends_once_the_last_instrument_is_back(name):
    bench = Switches(**{name: KeyError(0)})
    insisting = asyncio.create_task(insist_on_safe(bench, bench.heater, bench.magnet))
    await asyncio.sleep(10)
    assert not insisting.done()
    assert bench.tries[name] <= 21
    bench.trouble.clear()
    await asyncio.wait_for(insisting, 1)
    assert set(bench.done) == EVERYTHING


@virtual
async def test_a_source_that_hangs_delays_no_other_that_returns():
    bench = Switches(first="hangs", second=KeyError(0))
    insisting = asyncio.create_task(insist_on_safe(bench, None, None))
    await asyncio.sleep(2)
    del bench.trouble["second"]
    await asyncio.sleep(1)
    assert (set(bench.done), insisting.done()) == ({"second", "meter"}, False)


@pytest.mark.parametrize("error", [None, KeyError])
@virtual
async def test_a_cancel_waits_for_the_work_and_hides_no_error_of_it(error):
    async def work():
        await asyncio.sleep(5)
        if error:
            raise error

    task = asyncio.create_task(uninterrupted(work()))
    await asyncio.sleep(1)
    task.cancel()
    with pytest.raises(error or asyncio.CancelledError):
        await task
    assert now() == pytest.approx(5)


class Ramp:
    """A supply whose current changes by a step at each reading."""

    def __init__(self, lead_a, step_a=0.0, rests_after=99, **more):
        self.reading = replace(AT_REST, **{"lead_a": lead_a, "activity": Activity.RAMPING} | more)
        self.step_a, self.rests_after, self.reads, self.held = step_a, rests_after, 0, False

    async def read(self):
        reading, self.reads = self.reading, self.reads + 1
        self.reading = replace(reading, lead_a=reading.lead_a + self.step_a)
        return (
            replace(reading, activity=Activity.HOLDING)
            if self.reads > self.rests_after
            else reading
        )

    async def hold(self):
        self.held = True


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("target_a", "step_a", "more", "held", "after_s"),
    [
        (20.0, 0.0, {}, True, 0),
        (0.0, 0.0, {}, False, 0),
        (5.0, 0.0, {}, False, 0),
        (-5.0, 0.0, {}, True, 0),
        (None, 0.015, {}, True, 0.2),
        (None, -0.015, {}, False, 0.2),
        (None, 0.0, {}, True, 3),
        (None, 0.0, {"rests_after": 2}, False, 0.2),
        (20.0, 0.0, {"quenched": True}, False, 0),
        (None, 0.0, {"activity": Activity.RUNNING_DOWN}, False, 0),
    ],
)
@virtual
async def test_only_a_healthy_ramp_that_is_no_way_down_is_held_and_as_soon_as_that_is_known(
    sign, target_a, step_a, more, held, after_s
):
    magnet = Ramp(10.0 * sign, step_a * sign, target_a=target_a and target_a * sign, **more)
    await secure_magnet(Plant(magnet=magnet))
    assert (magnet.held, now()) == (held, pytest.approx(after_s))


@pytest.mark.parametrize(("failures", "calls"), [(0, 1), (1, 2)])
@virtual
async def test_the_heater_is_told_a_second_time_only_if_the_link_was_broken(failures, calls):
    told = []

    async def off():
        told.append(now())
        if len(told) <= failures:
            raise LinkError("broken pipe")

    await secure_heater(Plant(supply=SimpleNamespace(off=off)))
    assert len(told) == calls


@virtual
async def test_with_no_daemon_the_heater_and_the_magnet_are_secured_directly():
    for secure, others in (
        (make_safe_alone, EVERYTHING - {"magnet"}),
        (lambda bench: make_climate_safe(bench.plant), {"heater"}),
    ):
        bench, magnet = Switches(), Ramp(10.0, target_a=20.0)
        bench.plant = replace(bench.plant, magnet=magnet)
        assert (await secure(bench), magnet.held, set(bench.done)) == ([], True, others)
    assert await make_climate_safe(Plant()) == []


@virtual
async def test_a_source_that_is_off_is_looked_at_again_while_another_stays_away():
    bench, told = Switches(first=KeyError(0)), []
    insisting = asyncio.create_task(
        insist_on_safe(bench, None, None, lambda part, problems: told.append((part, problems)))
    )
    await asyncio.sleep(12)
    assert (bench.tries["second"], "prober" in bench.done) == (3, False)
    assert ("source first", ["a source is not confirmed off: 0"]) in told
    bench.trouble.clear()
    await asyncio.wait_for(insisting, 0.6)
    assert ("source first", []) in told
