"""`cell park`, and parking by itself."""

import asyncio
import re

import pytest

from harness.daemon import operator_of, twin_of, until, virtual_cell
from harness.stations import magnet_station, quick_recipe, quick_station, station_from
from tests.support import virtual

COLD = '[conditions]\ntemperatures = "290 K"\nfields = "0.3 T"\n'
RECIPE = quick_recipe(1, extra=COLD)


async def in_cold_and_field(cell, recipe=RECIPE):
    run = await cell.start(recipe)
    await until(lambda: cell.machine.job.sequencer.measuring)
    return run


async def park(cell, **fields):
    await cell.ask("park", **fields)
    while (problems := (await cell.ask("parking"))["problems"]) is None:
        await asyncio.sleep(1)
    return problems


def assert_parked(cell, kelvin=300):
    state = cell.twin.state()
    assert state["field_t"] == pytest.approx(0, abs=2e-3)
    assert state["temperature_k"] == pytest.approx(kelvin, abs=0.5)
    assert state["violations"] == []


@virtual
async def test_l4_a_stop_parks_though_its_last_device_trips_a_yield_alarm():
    async with virtual_cell(magnet_station()) as cell:
        cell.twin.inject("bad-probe")
        strict = "[alarms]\nfailures_in_a_row = 1\n[retest]\nrecontact = 0\nremeasure = 0"
        await in_cold_and_field(cell, RECIPE + strict)
        await cell.ask("stop")
        assert (await cell.reach("idle", "paused"))["state"] == "idle"
        assert "failures-in-a-row" in cell.events("alarm")
        assert_parked(cell)


@pytest.mark.parametrize(
    ("first", "ending"), [(None, "stopped"), ("pause", "stopped"), ("abort", "aborted")]
)
@virtual
async def test_park_takes_the_field_down_and_the_stage_home(first, ending):
    async with virtual_cell(magnet_station()) as cell:
        run = await in_cold_and_field(cell)
        if first:
            await cell.ask(first)
        assert await park(cell) == []
        await cell.reach("idle")
        assert_parked(cell)
        cell.assert_safe()
        assert cell.writer.run(run).state == ending


@virtual
async def test_h10_park_works_with_a_fault_latched_and_leaves_it_latched():
    async with virtual_cell(magnet_station()) as cell:
        await in_cold_and_field(cell)
        cell.twin.inject("coil-sensor-open")
        await cell.reach("fault")
        assert await park(cell) == []
        assert_parked(cell)
        assert cell.machine.state == "fault"


@virtual
async def test_park_lowers_the_field_with_the_smu_unpowered_and_finishes_when_it_is_back():
    async with virtual_cell(magnet_station()) as cell:
        await in_cold_and_field(cell)
        await until(lambda: cell.twin.state()["outputs_on"], step_s=0.002)
        cell.twin.inject("dead", "smu")
        assert "not confirmed off" in "".join(await park(cell))
        state = cell.twin.state()
        assert (state["field_t"], state["temperature_k"]) == pytest.approx((0, 290), abs=0.2)
        cell.twin.inject("alive", "smu")
        await cell.reach("idle")
        assert cell.twin.state()["temperature_k"] == pytest.approx(300, abs=0.5)


@virtual
async def test_a_shutdown_right_after_park_still_empties_the_coil():
    station = station_from(magnet_station())
    async with twin_of(station) as twin:
        async with operator_of(twin, station) as cell:
            await in_cold_and_field(cell)
            cell.machine.park()
        assert twin.state()["field_t"] == pytest.approx(0, abs=2e-3)
        cell.assert_safe()


@virtual
async def test_the_stage_does_not_move_under_probes_that_a_person_must_lift():
    manual = re.sub(r'"mpi-sentio"\naddress = .*', '"manual"', magnet_station())
    async with virtual_cell(manual) as cell:
        await cell.start(quick_recipe(1, extra='[conditions]\ntemperatures = "290 K"'))
        while (await cell.reach("paused"))["waiting_code"] == "lift":
            await cell.ask("resume")
        cell.twin.bench.chuck.place((0, 0), "n_long")
        assert "--probes-up" in "".join(await park(cell))
        assert_parked(cell, 290)
        cell.twin.bench.chuck.separate()
        assert await park(cell, probes_up=True) == []
        assert_parked(cell)


@pytest.mark.parametrize("state", ["paused", "fault"])
@virtual
async def test_a_long_wait_parks_by_itself_and_the_run_can_go_on(state):
    async with virtual_cell(magnet_station()) as cell:
        await in_cold_and_field(cell)
        if state == "paused":
            await cell.ask("pause")
        else:
            cell.machine.latch("exception", "a bug")
        after_s = cell.machine.cell.station.recovery.park_after
        await asyncio.sleep(after_s - 10)
        assert cell.twin.state()["field_t"] == pytest.approx(0.3, abs=2e-3)
        await until(lambda: "parked" in cell.events("daemon"), 2000)
        assert_parked(cell)
        assert cell.machine.state == state
        if state == "fault":
            await cell.ask("reset")
        await cell.ask("resume")
        assert (await cell.reach("idle", "fault"))["passed"] == 2


@virtual
async def test_a_resume_in_mid_parking_waits_for_the_empty_coil_and_goes_on():
    async with virtual_cell(magnet_station().replace('"30 min"', "10")) as cell:
        await in_cold_and_field(cell)
        await cell.ask("pause")
        await until(lambda: cell.twin.state()["field_t"] < 0.2)
        await cell.ask("resume")
        assert (await cell.reach("idle", "fault", "paused"))["passed"] == 2
        assert [r.field_t for r in cell.results()] == [pytest.approx(0.3, abs=2e-3)] * 2
        cell.assert_safe()


@virtual
async def test_a_paused_hot_plate_goes_off_when_it_parks():
    async with virtual_cell(quick_station(1, climate=True, template="hotplate")) as cell:
        await in_cold_and_field(cell, quick_recipe(1, extra="[conditions]\ntemperatures = 303"))
        await cell.ask("pause")
        await asyncio.sleep(5)
        assert cell.twin.state()["heater_on"]
        assert await park(cell) == []
        assert not cell.twin.state()["heater_on"]


@virtual
async def test_nothing_heats_after_a_thermal_trip_that_came_second_and_before_a_restart(tmp_path):
    station = station_from(magnet_station())
    async with twin_of(station) as twin:
        async with operator_of(twin, station, tmp_path / "cell.db") as cell:
            cell.machine.latch("exception", "a bug")
            cell.machine.latch("over-temperature", "the stage was too hot")
        async with operator_of(twin, station, tmp_path / "cell.db") as cell:
            assert "nothing heats it after `over-temperature`" in "".join(await park(cell))


@virtual
async def test_a_daemon_that_is_parking_ends_though_its_coil_has_quenched():
    station = station_from(magnet_station())
    async with twin_of(station) as twin:
        async with operator_of(twin, station) as cell:
            await in_cold_and_field(cell)
            await cell.ask("park")
            await until(lambda: twin.bench.climate.magnet.lead_a > 1)
            twin.inject("quench-unseen")
            ending_from_s = twin.bench.clock.now()
        assert twin.bench.clock.now() - ending_from_s < 60
