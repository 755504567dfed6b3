"""Two troubles at once, trouble that passes, and a person at the panel."""

import asyncio
from dataclasses import replace

import pytest

from cell._errors import FaultError, UnavailableError
from cell.environment import coil_may_be_energised, secure_magnet
from cell.settings import MagnetSettings
from tests.support import virtual
from tests.support.environment import (
    COLD_ONLY,
    CRYOSTAT,
    INTERLOCK,
    MAGNET,
    PLATE,
    SWITCH,
    hosted,
)

SUPPLIES = ["oxford-ips120", "oxford-mercury-ips", "ami-430", "lakeshore-625", "plug-in"]
RATED = MAGNET | {"maximum": "7 T"}  # the Lake Shore 625 gives 60 A
GUARDED = MAGNET | SWITCH | INTERLOCK
WARM_SWITCH = {"switch": SWITCH["switch"] | {"persistent": False}}
SOON = {"unwatched": "30 s"}


def supply(model):
    return {"magnet": "oxford-ips120" if model == "plug-in" else model}


def as_plug_in(host, model="plug-in"):
    """A driver written before readings had a target."""
    driver = host.drivers["magnet"]
    read = driver.read

    async def terse():
        return replace(await read(), target_a=None, warning=None, restarted=False)

    if model == "plug-in":
        driver.read = terse


async def emptied(host, within_s=400):
    await host.until(lambda: host.environment.emptying, within_s)
    await host.until(lambda: not host.environment.emptying, within_s)
    assert host.climate.field_t == pytest.approx(0, abs=0.002)
    assert host.violations == []


async def never_turns_back(host):
    """Follow the leads to zero."""
    magnet, lead_a = host.climate.magnet, float("inf")
    while host.climate.ramping:
        assert abs(magnet.lead_a) <= lead_a
        lead_a = abs(magnet.lead_a)
        await asyncio.sleep(0.25)
    await asyncio.sleep(5)
    assert (host.climate.ramping, magnet.lead_a) == (False, 0)


async def ridden_through(host, within_s=60):
    for _ in range(within_s):
        try:
            return await host.environment.ride_through()
        except UnavailableError:
            await asyncio.sleep(1)
    return await host.environment.ride_through()


@pytest.mark.parametrize(
    ("switch", "after_s"), [({}, 10), (SWITCH, 8), (SWITCH, 20), (SWITCH, 45), (SWITCH, 70)]
)
@virtual
async def test_h2_the_next_host_finishes_a_ramp_down(switch, after_s):
    async with hosted(None, MAGNET | switch) as host:
        await host.reach(None, 0.5)
        host.environment.empty_coil()
        await asyncio.sleep(after_s)
        await host.kill()
        await secure_magnet(host.plant)
        await host.boot()
        await emptied(host)
        assert (host.faults, host.climate.magnet.heater_on) == ([], False)
        assert not coil_may_be_energised(MagnetSettings(**MAGNET | switch), host.memory)


@virtual
async def test_h2_the_next_host_knows_why_the_coil_is_being_emptied():
    async with hosted(CRYOSTAT, GUARDED) as host:
        await host.reach(None, 0.3)
        host.twin.inject("coil-hot")
        await host.until_doing("ramping down")
        host.twin.inject("clear")
        await host.boot()
        await emptied(host)
        assert host.faults == ["coil-hot", "coil-hot"]


@pytest.mark.parametrize("model", ["ami-430", "plug-in"])
@virtual
async def test_h2_with_no_supervision_only_a_rising_ramp_is_held(model):
    async with hosted(None, MAGNET, models=supply(model)) as host:
        as_plug_in(host, model)
        host.begin(None, -1)
        await asyncio.sleep(20)
        await host.kill()
        await secure_magnet(host.plant)
        assert not host.climate.ramping
        host.twin.inject("panel-zero")
        await secure_magnet(host.plant)
        await never_turns_back(host)


@pytest.mark.parametrize("doing", ["resting", "rising", "falling"])
@pytest.mark.parametrize("model", SUPPLIES)
@virtual
async def test_h3_a_person_who_lowers_the_field_is_not_opposed(model, doing):
    async with hosted(None, RATED, models=supply(model)) as host:
        as_plug_in(host, model)
        await host.reach(None, 0.3)
        if doing != "resting":
            host.begin(None, 1 if doing == "rising" else 0.1)
        await asyncio.sleep(8)
        host.twin.inject("panel-zero")
        if doing == "falling":
            await host.abort()
        await never_turns_back(host)
        assert host.faults[0] in ("magnet-lowered", "magnet-run-down")
        assert not any(host.passing)
        await host.environment.reset()
        assert host.violations == []


@pytest.mark.parametrize(("model", "field_t"), [("ami-430", -0.3), ("plug-in", 0)])
@virtual
async def test_h3_nor_while_the_cell_itself_heads_for_zero(model, field_t):
    async with hosted(None, MAGNET, models=supply(model)) as host:
        as_plug_in(host, model)
        await host.reach(None, 0.3)
        host.begin(None, field_t)
        await asyncio.sleep(8)
        host.twin.inject("panel-zero")
        await never_turns_back(host)
        assert host.faults == ["magnet-lowered"]


@pytest.mark.parametrize(
    ("step", "after_s"),
    [("matching leads", 6), ("stabilising", None), ("cooling switch", 2), ("heating switch", 13)],
)
@virtual
async def test_h3_nor_at_any_step_of_the_persistent_sequence(step, after_s):
    async with hosted(None, MAGNET | SWITCH) as host:
        await host.reach(None, 0.5)
        host.begin(None, 0.6)
        if after_s is None:
            await host.until_doing("ramping")
        await host.until_doing(step)
        await asyncio.sleep(after_s or 0)
        host.twin.inject("panel-zero")
        await never_turns_back(host)
        assert (host.faults[0], host.violations) == ("magnet-lowered", [])
        field_t = host.environment.conditions.field_t
        if step == "cooling switch":
            assert field_t is None
        else:
            assert field_t == pytest.approx(host.climate.field_t, abs=0.002)


@virtual
async def test_h3_a_person_may_raise_the_leads_to_empty_a_persistent_coil():
    async with hosted(None, MAGNET | SWITCH) as host:
        await host.reach(None, 0.5)
        await host.drivers["magnet"].ramp(4.0, 0.5)
        await asyncio.sleep(15)
        assert (host.climate.magnet.lead_a, host.faults) == (4.0, ["magnet-moved"])


@pytest.mark.parametrize(
    ("model", "switch", "trouble"),
    [
        ("lakeshore-625", {}, "supply-warning"),
        ("oxford-mercury-ips", SWITCH, "supply-warning"),
        ("oxford-ips120", SWITCH, "power-cycle"),
    ],
)
@virtual
async def test_h4_a_hot_coil_is_emptied_through_a_supply_in_trouble(model, switch, trouble):
    async with hosted(CRYOSTAT, RATED | INTERLOCK | switch, models=supply(model)) as host:
        await host.reach(None, 0.3)
        host.twin.inject(trouble, "magnet")
        host.twin.inject("coil-hot")
        await emptied(host)
        assert "coil-hot" in host.faults


@pytest.mark.parametrize("trouble", ["dead", "stall"])
@virtual
async def test_h4_and_as_soon_as_a_way_opens_with_an_alarm_until_then(trouble):
    async with hosted(CRYOSTAT, GUARDED) as host:
        await host.reach(None, 0.3)
        host.twin.inject(trouble, "magnet")
        host.twin.inject("coil-hot")
        await host.until(lambda: "coil-not-emptied" in host.alarms, within_s=200)
        assert "coil-hot" in host.faults
        host.climate.magnet.coil.faults.pop("stall", None)
        host.twin.inject("alive", "magnet")
        await emptied(host)


@virtual
async def test_h4_a_hot_coil_whose_supply_has_forgotten_its_current_is_reported():
    table = RATED | INTERLOCK | WARM_SWITCH
    async with hosted(CRYOSTAT, table, models=supply("lakeshore-625")) as host:
        await host.environment.reset(0.0)
        await host.reach(None, 0.3)
        host.twin.inject("power-cycle", "magnet")
        host.twin.inject("coil-hot")
        await host.until(lambda: "coil-not-emptied" in host.alarms, within_s=130)
        assert ("coil-hot" in host.faults, host.environment.emptying) == (True, False)


@virtual
async def test_a_ramp_down_is_over_once_the_supply_has_run_the_coil_down_itself():
    async with hosted(None, MAGNET | WARM_SWITCH) as host:
        await host.reach(None, 0.1)
        host.twin.inject("run-down")
        host.environment.empty_coil()
        await emptied(host, within_s=60)
        assert host.alarms == []


@virtual
async def test_h4_a_disputed_coil_is_emptied_once_its_field_is_given():
    async with hosted(None, MAGNET | SWITCH) as host:
        await host.reach(None, 0.3)
        host.memory.state = None
        await host.boot()
        (left,) = await host.environment.park_anyway(host.lift)
        assert "disputed" in left
        assert (host.alarms, host.environment.emptying) == (["coil-not-emptied"], False)
        await host.environment.reset(0.3)
        await emptied(host)


@pytest.mark.parametrize(
    ("table", "trouble", "passes"),
    [
        (INTERLOCK, "dead", True),
        (INTERLOCK, "coil-sensor-open", False),
        (COLD_ONLY, "dead", True),
        (COLD_ONLY, "sensor-open", False),
    ],
)
@virtual
async def test_h5_a_coil_that_cannot_be_watched_is_emptied(table, trouble, passes):
    async with hosted(CRYOSTAT, MAGNET | table | SOON) as host:
        await host.reach(None, 0.3)
        host.twin.inject(trouble, "thermostat")
        await asyncio.sleep(29)
        assert not host.environment.emptying
        await emptied(host, within_s=60)
        assert (host.faults[-1], host.passing[-1]) == ("coil-unwatched", passes)
        host.twin.inject("alive", "thermostat")
        if passes:
            await ridden_through(host)
            await host.reach(None, 0.1)


@virtual
async def test_h5_a_thermostat_in_celsius_does_not_keep_a_warming_coil_full():
    async with hosted(CRYOSTAT, MAGNET | INTERLOCK) as host:
        await host.reach(None, 0.3)
        host.twin.inject("panel-celsius")
        host.twin.inject("coil-hot")
        await emptied(host)


@pytest.mark.parametrize("when", ["persistent", "matching leads", "heating switch", "unwatched"])
@virtual
async def test_h6_a_jump_of_the_thermometer_is_a_quench(when):
    async with hosted(CRYOSTAT, GUARDED) as host:
        await host.reach(None, 0.5)
        if when == "unwatched":
            await host.kill()
        elif when != "persistent":
            host.begin(None, 0.6)
            await host.until_doing(when)
            await asyncio.sleep(1)
        quenched_at = host.clock.timestamp()
        host.twin.inject("quench-unseen")
        if when == "unwatched":
            await asyncio.sleep(70)
            await host.boot()
        else:
            await host.environment.confirm()
            assert host.environment.disturbance()
        await asyncio.sleep(80)
        magnet = host.climate.magnet
        assert ("quench" in host.faults, host.violations) == (True, [])
        assert (magnet.heater_on, magnet.coil.quenched, magnet.lead_a) == (False, False, 0)
        assert (host.environment.conditions.field_t, host.environment.emptying) == (None, False)
        (since,) = host.lost_since
        assert since <= quenched_at
        await asyncio.sleep(120)
        with pytest.raises(UnavailableError, match="in doubt"):
            await host.environment.reset()
        await host.environment.reset(0.0)
        assert host.lost_since == [since]


@pytest.mark.parametrize("found_by", ["the switch", "the operator"])
@virtual
async def test_h6_with_no_thermometer_the_loss_is_told_once_it_is_found(found_by):
    async with hosted(None, MAGNET | SWITCH) as host:
        began = host.clock.timestamp()
        await host.reach(None, 0.5)
        reached = host.clock.timestamp()
        host.twin.inject("quench-unseen")
        await host.boot()
        if found_by == "the switch":
            with pytest.raises(FaultError, match="quenched"):
                await host.reach(None, 0)
        else:
            with pytest.raises(UnavailableError, match="once more"):
                await host.environment.reset(0.0)
            await host.environment.reset(0.0)
        (since,) = host.lost_since
        assert began < since < reached


@pytest.mark.parametrize("switch", [{}, SWITCH], ids=["no switch", "persistent"])
@virtual
async def test_h7_the_coil_is_watched_from_its_record_with_the_supply_off(switch):
    table = MAGNET | INTERLOCK | switch
    async with hosted(CRYOSTAT, table) as host:
        assert not coil_may_be_energised(MagnetSettings(**table), host.memory)
        await host.reach(None, 0.3)
        assert coil_may_be_energised(MagnetSettings(**table), host.memory)
        host.twin.inject("dead", "magnet")
        await host.boot()
        host.twin.inject("coil-hot")
        await host.until(lambda: "coil-hot" in host.faults, within_s=130)
        host.twin.inject("alive", "magnet")
        await emptied(host)


@virtual
async def test_a_record_from_the_last_release_still_loads():
    async with hosted(None, MAGNET | SWITCH) as host:
        await host.reach(None, 0.25)
        old = {"state": "persistent", "current_a": 2.0, "vouched": False, "overruled_a": None}
        host.memory.state = old
        await host.boot()
        assert (host.faults, host.environment.conditions.field_t) == ([], pytest.approx(0.25))


@pytest.mark.parametrize("meanwhile", ["nothing", "power-cycle", "heater cut"])
@virtual
async def test_h8_an_outage_leaves_the_controller_as_it_was(meanwhile):
    async with hosted(CRYOSTAT) as host:
        await host.reach(100, None)
        host.twin.inject("dead", "thermostat")
        await host.until(lambda: host.faults, within_s=30)
        with pytest.raises(UnavailableError):
            await host.environment.ride_through()
        if meanwhile == "heater cut":
            host.climate.cryostat.loops[1].set_range(0.0)
        host.twin.inject("alive", "thermostat")
        if meanwhile == "power-cycle":
            host.twin.inject("power-cycle", "thermostat")
        await asyncio.sleep(10)
        regulates = meanwhile != "heater cut"
        assert (host.climate.heater_on, host.environment.faults_may_pass) == (regulates, regulates)
        if regulates:
            await host.environment.ride_through()
            await host.reach(100, None)


@virtual
async def test_h9_each_sensor_has_its_own_trip():
    shield = {"shield": {"maximum": "300 K", "p": 50, "i": 50, "range": 3}}
    coil = {"coil": INTERLOCK["coil"] | {"trip": "10 K"}}
    async with hosted(CRYOSTAT | shield, MAGNET | coil) as host:
        assert host.climate.cryostat.trips == {"A": 420, "B": 310, "C": 420, "D": 10}


@pytest.mark.parametrize("model", ["ami-430", "lakeshore-625"])
@virtual
async def test_h9_a_conflict_of_limits_does_not_keep_the_coil_full(model):
    async with hosted(None, RATED, models=supply(model)) as host:
        await host.reach(None, 0.3)
        await host.boot(magnet=RATED | {"maximum": "11 T", "voltage_limit": "20 V"})
        assert (host.faults, host.passing) == (["magnet-refused"], [False])
        assert host.environment.conditions.field_t == pytest.approx(0.3, abs=0.002)
        host.environment.empty_coil()
        await emptied(host)
        with pytest.raises(UnavailableError):
            await host.environment.reset()


@pytest.mark.parametrize(
    ("trouble", "parked_k"), [("coil-sensor-open", 105), ("dead", 105), ("heater-open", None)]
)
@virtual
async def test_h10_park_works_in_a_fault(trouble, parked_k):
    limit = {"field_limits": [{"up_to": "102 K", "field": "11 T"}]}
    async with hosted(CRYOSTAT | {"park": 105}, GUARDED | limit) as host:
        await host.reach(100, 0.3)
        host.twin.inject(trouble, "magnet")
        await host.until(lambda: host.faults, within_s=60)
        parking = asyncio.create_task(host.environment.park_anyway(host.lift))
        await asyncio.sleep(20)
        host.twin.inject("alive", "magnet")
        left = await parking
        assert host.climate.field_t == pytest.approx(0, abs=0.002)
        assert ("field-limit" in host.faults, host.violations) == (False, [])
        if parked_k:
            assert (left, host.climate.temperature_k) == ([], pytest.approx(parked_k, abs=0.1))
        else:
            assert (len(left), host.climate.heater_on) == (1, False)


@pytest.mark.parametrize(
    ("from_t", "latched", "to_t"), [(0.3, [], 0.1), (-0.1, [], 0.1), (0.3, ["unsafe"], 0)]
)
@virtual
async def test_park_goes_to_the_parking_field_only_where_all_is_healthy(from_t, latched, to_t):
    async with hosted(None, MAGNET | {"park": 0.1}) as host:
        await host.reach(None, from_t)
        assert await host.environment.park_anyway(host.lift, latched) == []
        assert host.climate.field_t == pytest.approx(to_t, abs=0.002)


@pytest.mark.parametrize(("park_k", "left"), [(101, 0), (110, 1)])
@virtual
async def test_park_moves_the_stage_no_further_than_landed_probes_allow(park_k, left):
    async def stuck():
        raise FaultError("unsafe", "the prober does not answer")

    async with hosted(CRYOSTAT | {"park": park_k}) as host:
        await host.reach(100, None)
        assert len(await host.environment.park_anyway(stuck)) == left
        assert host.climate.temperature_k == pytest.approx(100 if left else 101, abs=0.1)


@virtual
async def test_park_heats_nothing_after_a_trip_that_an_earlier_daemon_latched():
    async with hosted(CRYOSTAT | {"park": 110}) as host:
        await host.drivers["thermostat"].off()
        (left,) = await host.environment.park_anyway(host.lift, ["runaway"])
        assert ("runaway" in left, host.climate.heater_on) == (True, False)


@virtual
async def test_the_ramp_down_waits_for_no_lift_and_outlives_its_caller():
    async with hosted(None, MAGNET | WARM_SWITCH) as host:
        work = host.begin(None, 0.5)
        await host.until_doing("ramping")
        await asyncio.sleep(10)
        parking = asyncio.create_task(host.environment.park_anyway(asyncio.Event().wait))
        await asyncio.sleep(3)
        parking.cancel()
        await emptied(host)
        assert isinstance(work.exception(), FaultError)
        host.environment.empty_coil()
        assert (host.environment.emptying, host.faults) == (False, [])


@pytest.mark.parametrize(
    ("switch", "field_t", "passes"),
    [(SWITCH, 0.3, True), ({}, 0, True), (WARM_SWITCH, 0.3, False), ({}, 0.3, False)],
)
@virtual
async def test_a_power_cycle_passes_only_if_it_left_the_coil_as_it_was(switch, field_t, passes):
    async with hosted(None, MAGNET | switch) as host:
        await host.reach(None, 0.1)
        await host.reach(None, field_t)
        host.twin.inject("power-cycle", "magnet")
        await host.until(lambda: host.faults, within_s=30)
        assert host.passing == [passes]
        if passes:
            await ridden_through(host)
            await host.reach(None, 0.2)
        else:
            with pytest.raises(UnavailableError, match="person"):
                await host.environment.ride_through()


@virtual
async def test_a_full_disk_passes_once_the_record_is_written():
    async with hosted(None, MAGNET | SWITCH) as host:
        host.memory.full = True
        with pytest.raises(FaultError, match="record"):
            await host.reach(None, 0.2)
        with pytest.raises(UnavailableError, match="no space"):
            await host.environment.ride_through()
        host.memory.full = False
        await host.environment.ride_through()
        await host.reach(None, 0.2)


@virtual
async def test_a_plate_that_could_not_be_switched_off_is_tried_until_it_is():
    async with hosted(PLATE) as host:
        host.begin(330, None)
        await asyncio.sleep(10)
        host.twin.inject("dead", "supply")
        await host.until(lambda: host.faults, within_s=60)
        assert host.climate.heater_on
        host.twin.inject("alive", "supply")
        await ridden_through(host)
        assert not host.climate.heater_on


@pytest.mark.parametrize("mains_blip", [True, False])
@virtual
async def test_the_next_host_disputes_a_field_whose_leads_moved_while_the_switch_cooled(mains_blip):
    async with hosted(None, MAGNET | SWITCH) as host:
        host.begin(None, 0.5)
        await host.until(lambda: host.climate.field_t > 0.4 and not host.climate.magnet.heater_on)
        await host.kill()
        if mains_blip:
            host.twin.inject("power-cycle", "magnet")
        await asyncio.sleep(60)
        await host.boot()
        assert (host.climate.field_t < 0.495) == mains_blip
        assert host.environment.conditions.field_t == (None if mains_blip else pytest.approx(0.5))
