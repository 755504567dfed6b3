"""The host's own loop, judged by the twin's true temperature."""

import asyncio

import pytest

from cell._errors import FaultError, UnavailableError
from cell.environment import secure_heater
from firmware_bridge.sim import PlateSpec
from tests.support import virtual
from tests.support.environment import HEATER, PLATE, hosted


async def step(host, target_k):
    """The overshoot, and then the worst error in half a minute of holding."""
    direction = 1 if target_k > host.climate.temperature_k else -1
    work, overshoot_k, error_k = host.begin(target_k, None), 0.0, 0.0
    while not work.done():
        overshoot_k = max(overshoot_k, direction * (host.climate.temperature_k - target_k))
        await asyncio.sleep(0.25)
    work.result()
    for _ in range(120):
        error_k = max(error_k, abs(host.climate.temperature_k - target_k))
        await asyncio.sleep(0.25)
    return overshoot_k, error_k


@pytest.mark.parametrize(
    ("time_constant_s", "dead_time_s", "lag_s"), [(50, 0.2, 0.4), (150, 0.5, 1), (500, 1.5, 3)]
)
@virtual
async def test_after_autotune_a_50_k_step_neither_overshoots_nor_wanders(
    time_constant_s, dead_time_s, lag_s
):
    plate = PlateSpec(
        heat_capacity_j_per_k=0.2 * time_constant_s, dead_time_s=dead_time_s, sensor_lag_s=lag_s
    )
    async with hosted(PLATE | {"plate": HEATER}, plate=plate) as host:
        gains = await host.environment.tune(320, host.lift)
        assert (host.faults, host.violations, host.lifts) == ([], [], 1)
    tuned = HEATER | {"kp": gains.kp_w_per_k, "ti": gains.ti_s, "td": gains.td_s}
    async with hosted(PLATE | {"plate": tuned}, plate=plate) as host:
        overshoot_k, error_k = await step(host, plate.ambient_k + 50)
        assert overshoot_k < 0.5
        assert error_k < 0.05
        assert (host.faults, host.violations, host.environment.disturbance()) == ([], [], None)


@virtual
async def test_a_saturated_heater_winds_nothing_up():
    async with hosted(PLATE | {"rate": "10 K/s"}) as host:
        for target_k in (345, 325):
            overshoot_k, _ = await step(host, target_k)
            assert overshoot_k < 0.5
        assert host.environment.conditions.heater_w == pytest.approx(0.2 * 30, abs=2)


@pytest.mark.parametrize("after_s", [5, 45], ids=["ramping", "arriving"])
@pytest.mark.parametrize(
    ("fault", "codes"),
    [
        ("sensor-open", {"sensor-fault"}),
        ("sensor-short", {"sensor-fault"}),
        ("sensor-stale", {"sensor-stale"}),
        ("sensor-detached", {"no-rise"}),
        ("heater-open", {"heater-fault"}),
        ("heater-stuck", {"runaway"}),
        ("overheat", {"runaway"}),
    ],
)
@virtual
async def test_a_fault_switches_the_heater_off_and_is_reported_once(fault, codes, after_s):
    async with hosted(PLATE) as host:
        host.begin(310, None)
        await asyncio.sleep(after_s)
        host.twin.inject(fault)
        await host.until(lambda: host.faults, within_s=300)
        assert not host.climate.heater_on
        await asyncio.sleep(20)
        assert set(host.faults) == codes
        assert (len(host.faults), host.violations, host.climate.heater_on) == (1, [], False)
        with pytest.raises(FaultError):
            await host.reach(310, None)


@virtual
async def test_a_reset_needs_the_cause_gone_and_heats_nothing():
    async with hosted(PLATE) as host:
        await host.reach(300, None)
        host.twin.inject("sensor-open")
        await host.until(lambda: host.faults)
        with pytest.raises(UnavailableError, match="sensor is open"):
            await host.environment.reset()
        host.twin.inject("clear")
        await host.environment.reset()
        await asyncio.sleep(5)
        assert not host.climate.heater_on
        await host.reach(300, None)
        assert host.climate.temperature_k == pytest.approx(300, abs=0.05)


@virtual
async def test_the_absolute_limit_trips_whatever_else_is_tolerated():
    tolerant = {"maximum": "310 K", "protection": {"period": "1 h"}}
    async with hosted(PLATE | tolerant) as host:
        host.begin(305, None)
        host.twin.inject("overheat")
        await host.until(lambda: host.faults)
        assert host.faults == ["over-temperature"]
        assert host.climate.temperature_k == pytest.approx(321, abs=1.5)
        assert not host.climate.heater_on


@virtual
async def test_the_heater_is_off_while_the_ohmmeter_is_silent():
    async with hosted(PLATE) as host:
        host.begin(330, None)
        await asyncio.sleep(10)
        host.twin.inject("dead", "ohmmeter")
        await asyncio.sleep(1.5)
        assert (host.climate.heater_on, host.faults) == (False, [])
        assert "not been read" in host.environment.disturbance()
        await host.until(lambda: host.faults, within_s=15)
        host.twin.inject("alive", "ohmmeter")
        await asyncio.sleep(10)
        assert (host.climate.heater_on, host.faults) == (False, ["plate-link"])
        await host.environment.reset()


@pytest.mark.parametrize("instrument", ["supply", "ohmmeter"])
@virtual
async def test_regulation_rides_through_link_faults(instrument):
    async with hosted(PLATE) as host:
        work = host.begin(310, None)
        for fault in ("lost-reply", "late-reply", "garbled-reply", "drop", "power-cycle"):
            await asyncio.sleep(8)
            host.twin.inject(fault, instrument)
        await work
        assert host.climate.temperature_k == pytest.approx(310, abs=0.05)
        assert (host.faults, host.violations) == ([], [])


@pytest.mark.parametrize("ending", ["abort", "park", "guard", "restart"])
@virtual
async def test_every_ending_leaves_the_heater_off(ending):
    async with hosted(PLATE) as host:
        await host.reach(300, None)
        assert host.climate.heater_on
        if ending == "abort":
            await host.abort()
        elif ending == "park":
            await host.environment.park(host.lift)
        elif ending == "restart":
            await host.boot()
        else:
            await host.kill()
            await secure_heater(host.plant)
        assert not host.climate.heater_on
        await asyncio.sleep(5)
        assert not host.climate.heater_on


@virtual
async def test_a_plate_left_as_it_is_must_first_stop_cooling_fast():
    async with hosted(PLATE) as host:
        await host.reach(315, None)
        await host.environment.park(host.lift)
        await asyncio.sleep(10)
        await host.reach(None, None)
        await asyncio.sleep(45)
        assert host.environment.disturbance() is None
        await asyncio.sleep(60)
        assert "drifted" in host.environment.disturbance()
