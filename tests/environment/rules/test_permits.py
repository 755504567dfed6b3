"""What the environment lets happen, in which order, and what keeps a fault latched."""

import asyncio
from dataclasses import replace

import pytest

from cell._errors import FaultError, Reason, UnavailableError
from cell.environment import Environment, Plant
from cell.environment._limits import Leg
from cell.settings import ThermalSettings
from firmware_bridge import InstrumentError, LinkError
from firmware_bridge._internal import Clock
from tests.support import virtual
from tests.support.fakes import CRYOSTAT, PLATE, Controller, Heater, Magnet, now, outcome

LIMITED = {"field_limits": [{"up_to": 150, "field": 10}, {"up_to": 250, "field": 0.2}]}
STEPS = "lift", "regulate", "ramp", "off", "heat", "cool", "reset"


class Cell:
    """An environment on fakes, which keep their calls in one list."""

    def __init__(self, magnet=None, kelvin=100.0, thermal=CRYOSTAT, **changes):
        self.stage = Heater() if thermal is PLATE else Controller(kelvin, obedient=True)
        self.magnet, self.supply = magnet, magnet and magnet.supply
        self.calls, self.faults, self.lift_error = self.stage.calls, [], None
        if magnet:
            self.supply.calls = self.calls
        parts = (None, self.stage, self.stage) if thermal is PLATE else (self.stage, None, None)
        self.environment = Environment(
            thermal and ThermalSettings(**thermal | changes),
            magnet and magnet.settings,
            Plant(*parts, self.supply),
            Clock(),
            magnet and magnet.memory,
            lambda code, message: self.faults.append(code),
            lambda code, message: None,
        )

    async def lift(self):
        if self.lift_error:
            raise self.lift_error
        self.calls.append("lift")

    def steps(self):
        found = [call.replace(" 1 to", "").partition(" at ")[0] for call in self.calls]
        self.calls.clear()
        return ", ".join(call for call in found if call.startswith(STEPS))

    def latch(self, code):
        self.environment._alerts.fault(Reason(code, code))

    async def reach(self, temperature_k, field_t):
        return await outcome(self.environment.reach(temperature_k, field_t, self.lift))

    async def park_anyway(self, latched=()):
        return await self.environment.park_anyway(self.lift, latched)


async def started(*parts, **how):
    cell = Cell(*parts, **how)
    await cell.environment.start()
    cell.supervising = asyncio.create_task(cell.environment.supervise())
    await asyncio.sleep(0.5)
    cell.calls.clear()
    return cell


@virtual
async def test_a_station_with_no_stage_and_no_magnet_has_nothing_to_protect():
    cell = await started(thermal=None)
    environment = cell.environment
    environment.empty_coil()
    for step in ("secure_heater", "secure_magnet", "confirm", "ride_through", "reset"):
        await getattr(environment, step)()
    await environment.park(cell.lift)
    assert (await cell.reach(None, 0), await cell.park_anyway(), cell.steps()) == (None, [], "")
    assert (environment.energised, environment.emptying, cell.supervising.done()) == (False,) * 3
    assert environment.hindrance is None
    assert "has no magnet" in await outcome(environment.reset(1.0))


@virtual
async def test_a_start_latches_what_it_finds_and_the_danger_that_the_last_host_left():
    saved = {"state": "new", "must_empty": True, "danger": ["coil-hot", "it was hot"]}
    cell = Cell(Magnet("plain", 5.0, saved=saved, **LIMITED), 200)
    await cell.environment.start()
    assert (cell.faults, cell.environment.emptying) == (["coil-hot", "field-limit"], True)


@virtual
async def test_supervision_empties_a_coil_whose_stage_grows_too_warm():
    cell = await started(Magnet("plain", 5.0, **LIMITED))
    assert (cell.environment.energised, cell.environment.emptying) == (True, False)
    cell.stage.kelvins["A"] = 200
    await asyncio.sleep(3)
    assert "being ramped down" in await outcome(cell.environment.reset())
    await asyncio.sleep(10)
    assert (cell.faults[0], cell.supply.lead_a, cell.environment.energised) == (
        "field-limit",
        0,
        False,
    )


@virtual
async def test_the_safe_state_stops_both_the_stage_and_the_field():
    cell = await started(Magnet())
    cell.stage.obedient = False
    going = asyncio.create_task(cell.reach(200, None))
    await asyncio.sleep(2)
    going.cancel()
    cell.supply.go(9)
    await cell.environment.secure_heater()
    await cell.environment.secure_magnet()
    assert (cell.stage.heater.setpoint_k, cell.supply.activity) == (100, "holding")


@pytest.mark.parametrize(
    ("coil_a", "kelvin", "condition", "steps"),
    [
        (0, 200, (100, 0.5), "lift, regulate 100, lift, ramp 5"),
        (5, 100, (200, 0.1), "lift, ramp 1, lift, regulate 200"),
        (5, 100, (101, 0.5), "regulate 101"),
        (5, 100, (None, None), ""),
        (2, 100, (200, None), "lift, regulate 200"),
        (0, 150.2, (None, 0.5), "lift, ramp 5"),
        (-5, 100, (200, -0.1), "lift, ramp -1, lift, regulate 200"),
        (0, 200, (100, -0.5), "lift, regulate 100, lift, ramp -5"),
        (-5, 100, (200, None), "limit"),
        (0, 200, (None, -0.5), "limit"),
        (0, 100, (301, 0), "limit"),
    ],
)
@virtual
async def test_the_field_limit_holds_all_the_way_and_the_probes_lift_before_anything_moves(
    coil_a, kelvin, condition, steps
):
    cell = await started(Magnet("plain", coil_a, **LIMITED), kelvin)
    assert (await cell.reach(*condition) or "") + cell.steps() == steps
    assert cell.faults == []


@virtual
async def test_a_field_is_judged_by_where_the_stage_is_heading():
    cell = await started(Magnet(**LIMITED))
    cell.stage.heater = replace(cell.stage.heater, on=True, setpoint_k=200)
    await asyncio.sleep(1)
    assert await cell.reach(None, 0.5) == "limit"


@pytest.mark.parametrize("thermal", [None, CRYOSTAT])
@pytest.mark.parametrize(("switch", "persistent"), [("plain", 0), ("cold", 0), ("cold", 1)])
@virtual
async def test_a_magnet_moves_under_the_probes_and_turns_persistent_only_if_the_station_says_so(
    thermal, switch, persistent
):
    magnet = Magnet(switch, lift_probes=False)
    if persistent:
        changed = magnet.settings.switch.model_copy(update={"persistent": True})
        magnet.settings = magnet.settings.model_copy(update={"switch": changed})
    cell = await started(magnet, thermal=thermal)
    assert await cell.reach(None, 0.1) is None
    steps, began = cell.steps(), now()
    assert ("lift" in steps, "cool" in steps) == (False, persistent)
    assert (await cell.reach(None, 0.1), now()) == (None, began)
    await cell.environment.park(cell.lift)
    assert cell.steps().endswith("ramp 0" if switch == "plain" else "cool")


@virtual
async def test_a_stage_that_a_field_ramp_has_warmed_settles_again():
    cell = await started(Magnet())
    await cell.reach(100, 0)
    going = asyncio.create_task(cell.reach(None, 0.3))
    await asyncio.sleep(2)
    cell.stage.kelvins["A"] = 101
    await asyncio.sleep(20)
    assert not going.done()
    cell.steps()
    cell.stage.kelvins["A"] = 104
    await asyncio.sleep(1)
    cell.stage.kelvins["A"] = 100
    assert (await going, cell.steps(), cell.environment.disturbance()) == (None, "lift", None)


@virtual
async def test_with_no_target_the_stage_must_come_to_rest_and_then_stay_under_the_probes():
    cell = await started()
    cell.stage.kelvins["A"] = 99
    await asyncio.sleep(1)
    assert (await cell.reach(None, None), now() > 10) == (None, True)
    for cell.stage.kelvins["A"], disturbed in ((100.5, False), (101.5, True)):
        await asyncio.sleep(1)
        assert bool(cell.environment.disturbance()) == disturbed


@virtual
async def test_a_stage_that_does_not_settle_is_given_up_after_its_time():
    cell = await started(settling={"dwell": 4, "timeout": 60})
    cell.stage.obedient = False
    with pytest.raises(FaultError, match="did not settle at 101 K in 60 s"):
        await cell.environment.reach(101, None, cell.lift)


@pytest.mark.parametrize(("field_t", "kelvin"), [(None, 100), (0.1, 200)])
@virtual
async def test_probes_may_have_landed_at_any_time_since_the_first_condition_was_reached(
    field_t, kelvin
):
    cell = await started(Magnet())
    await cell.reach(kelvin, field_t)
    await cell.reach(kelvin + 1.5, field_t)
    cell.steps()
    await cell.reach(kelvin + 3, field_t)
    assert cell.steps().startswith("lift")


@pytest.mark.parametrize("harm", ["field", "quench", "link"])
@virtual
async def test_what_happens_during_a_measurement_is_known_once_it_is_confirmed(harm):
    cell = await started(Magnet("plain", 5.0, kelvin=4.2 if harm == "quench" else None))
    await cell.reach(None, None)
    assert cell.environment.disturbance() is None
    if harm == "field":
        cell.supply.lead_a = 5.1
    elif harm == "quench":
        cell.stage.kelvins["D"] = 9
    else:
        cell.supply.errors["read"] = LinkError
    await cell.environment.confirm()
    assert cell.environment.disturbance()


@pytest.mark.parametrize(
    ("coil_a", "kelvin", "waits_s"), [(0, 4.2, 0), (5, None, 0.5), (5, 4.2, 5)]
)
@virtual
async def test_a_result_waits_only_for_readings_that_could_show_a_quench(coil_a, kelvin, waits_s):
    cell = await started(Magnet("plain", coil_a, kelvin=kelvin))
    cell.stage.errors["read"] = [LinkError] * 18
    await cell.environment.confirm()
    assert now() - 0.5 == waits_s


@virtual
async def test_nothing_is_reached_under_a_fault_or_on_an_old_reading():
    cell = await started(Magnet())
    cell.stage.errors["read"] = LinkError
    await asyncio.sleep(1)
    going = asyncio.create_task(cell.reach(200, 0.1))
    await asyncio.sleep(3)
    cell.latch("first")
    cell.stage.errors.clear()
    assert (await going, cell.steps()) == ("first", "")
    cell.stage.errors["read"] = LinkError
    await asyncio.sleep(1)
    assert (await cell.reach(200, 0.1), now() < 6) == ("first", True)


@pytest.mark.parametrize(("shown", "code"), [({}, None), ({"fault": "x"}, "magnet-fault")])
@virtual
async def test_a_run_waits_for_a_ramp_down(shown, code):
    cell = await started(Magnet("cold", 1.0))
    cell.environment.empty_coil()
    cell.supply.shows = shown
    assert (await cell.reach(None, None), cell.supply.stored_a) == (code, 1 if code else 0)


@virtual
async def test_a_coil_that_cannot_be_emptied_stops_a_run_though_nothing_is_latched():
    cell = await started(Magnet("plain", 5.0))
    cell.supply.shows = {"activity": "ramping", "target_a": 5.0}
    cell.environment._ramp_down.hindrance, cell.environment._ramp_down.dead_end = "stuck", True
    cell.environment.empty_coil()
    assert await cell.reach(None, None) == "coil-not-emptied"


@virtual
async def test_a_fault_that_comes_while_the_probes_lift_is_not_reached_past():
    cell = await started()
    await cell.reach(None, None)
    cell.stage.kelvins["A"] = 103
    await asyncio.sleep(15)

    async def lift():
        cell.latch("late")

    cell.lift = lift
    assert await cell.reach(None, None) == "late"


@virtual
async def test_probes_that_land_after_a_change_of_field_are_watched_for_drift():
    cell = await started(Magnet())
    await cell.reach(None, 0.1)
    cell.stage.kelvins["A"] = 103
    await asyncio.sleep(1)
    assert "drifted from 100.00 K" in cell.environment.disturbance()


@pytest.mark.parametrize("field_t", [None, 0])
@virtual
async def test_no_measurement_begins_on_a_ramp_that_was_left_running(field_t):
    cell = await started(Magnet())
    await cell.environment._coil.ramp(Leg(9, 0.001), lambda: None, protective=False)
    await cell.environment._coil.look()
    cell.calls.clear()
    assert await cell.reach(None, field_t) is None
    assert (cell.supply.activity, cell.steps()) == ("holding", "" if field_t is None else "lift")


# Clearing faults


@virtual
async def test_a_link_that_is_back_clears_its_fault_and_a_quench_never_does():
    cell = await started(Magnet())
    cell.supply.errors["read"] = LinkError
    await asyncio.sleep(15)
    assert "does not answer" in await outcome(cell.environment.ride_through())
    cell.supply.errors.clear()
    await asyncio.sleep(2)
    cell.magnet.memory.full = True  # which is no matter here
    await cell.environment.ride_through()
    assert await cell.reach(None, 0) is None
    cell.latch("quench")
    assert "for a person" in await outcome(cell.environment.ride_through())


@pytest.mark.parametrize(
    ("latched", "shown", "refusal", "steps"),
    [
        (None, {}, None, "reset"),
        ("quench", {}, "for a person", ""),
        (None, {"activity": "ramping"}, "not come to rest", "reset"),
    ],
)
@virtual
async def test_the_clamp_of_a_restarted_supply_is_lifted_unless_a_person_is_due(
    latched, shown, refusal, steps
):
    cell = await started(Magnet())
    cell.supply.activity, cell.supply.shows = "clamped", {"restarted": True}
    await asyncio.sleep(2)
    cell.supply.shows, reset = {}, cell.supply.reset
    await asyncio.sleep(2)

    async def lift_clamp():
        await reset()
        cell.supply.shows = shown

    cell.supply.reset = lift_clamp
    if latched:
        cell.latch(latched)
    found = await outcome(cell.environment.ride_through())
    assert (refusal in found if refusal else found is None, cell.steps()) == (True, steps)


@pytest.mark.parametrize(("hangs", "words"), [(False, "no space"), (True, "is not written")])
@virtual
async def test_a_fault_of_the_coils_record_passes_once_the_disk_takes_it(hangs, words):
    cell = await started(Magnet("cold"))
    cell.latch("coil-record")
    memory = cell.magnet.memory
    memory.full = True
    if hangs:
        memory.save = lambda state: asyncio.sleep(99)
    assert words in await outcome(cell.environment.ride_through())


@virtual
async def test_no_fault_passes_during_a_ramp_down_or_under_a_danger_that_is_not_yet_judged():
    cell = await started(Magnet("cold", 1.0))
    cell.environment.empty_coil()
    assert "not come to rest" in await outcome(cell.environment.ride_through())
    cell = await started(Magnet("plain", 1.0, kelvin=4.2))
    cell.environment._coil.thermometer.take(6.5)
    assert "for a person" in await outcome(cell.environment.ride_through())


@pytest.mark.parametrize("cause", ["warning", "link", "thermometer"])
@virtual
async def test_a_reset_reads_afresh_and_is_refused_while_the_cause_remains(cause):
    cell = await started(Magnet("plain", 1.0, kelvin=4.2))
    cell.latch("old")
    cell.supply.shows = {"warning": "warning"} if cause == "warning" else {}
    cell.stage.errors["read"] = LinkError("link") if cause == "link" else None
    cell.stage.kelvins["D"] = 0.1 if cause == "thermometer" else 4.2
    with pytest.raises(UnavailableError, match=cause):
        await cell.environment.reset()
    assert (cell.supply.times["protect"] > 0) == (cause != "link")  # it ends at the first
    cell.supply.shows, cell.stage.errors, cell.stage.kelvins["D"] = {}, {}, 4.2
    cell.supply.activity = "clamped"
    await cell.environment.reset()
    assert (cell.steps(), await cell.reach(None, None)) == ("reset", None)


@virtual
async def test_a_reset_may_settle_the_dispute_that_holds_up_a_ramp_down():
    cell = await started(Magnet("cold", 1.0, saved={"state": "unknown", "lead_a": 0.0}))
    cell.environment.empty_coil()
    await asyncio.sleep(3)
    assert "disputed" in cell.environment.hindrance
    cell.supply.errors["ramp"] = InstrumentError("no")
    await cell.environment.reset(0.1)
    assert cell.environment.emptying
    await asyncio.sleep(30)
    assert await outcome(cell.environment.reset()) is None
    assert "being ramped down" in await outcome(cell.environment.reset())


# Parking


@pytest.mark.parametrize(
    ("coil_a", "kelvin", "park_t", "park_k", "steps"),
    [
        (5, 100, 0, 280, "lift, ramp 0.08, ramp 0, lift, regulate 280"),
        (0, 200, -0.5, 100, "lift, regulate 100, lift, ramp -5"),
        (-5, 100, -0.1, 200, "lift, ramp -1, lift, regulate 200"),
        (0, 100, 0, None, ""),
    ],
)
@virtual
async def test_a_normal_run_parks_within_the_field_limits(coil_a, kelvin, park_t, park_k, steps):
    cell = await started(Magnet("plain", coil_a, park=park_t, **LIMITED), kelvin, park=park_k)
    await cell.environment.park(cell.lift)
    assert cell.steps() == steps


@pytest.mark.parametrize(
    ("coil_a", "park_t", "latched", "steps"),
    [
        (5, 0, None, "lift, ramp 0, regulate 200"),
        (1, 0, None, "lift, regulate 200, ramp 0"),
        (5, 0.1, None, "lift, ramp 1, regulate 200"),
        (-5, -0.1, None, "lift, ramp -1, regulate 200"),
        (-1, -0.2, None, "lift, regulate 200, lift, ramp -2"),
        (1, 0.1, None, "lift, regulate 200"),
        (1, 0.2, None, "lift, regulate 200, lift, ramp 2"),
        (-1, 0.1, None, "lift, regulate 200, ramp 0, lift, ramp 1"),
        (5, 0.1, "link", "lift, ramp 0, regulate 200"),
        (1, 0.1, "here", "lift, regulate 200, ramp 0"),
        (5, 0.1, "here", "lift, ramp 0, regulate 200"),
    ],
)
@virtual
async def test_cell_park_lowers_the_field_first_and_leaves_none_after_a_fault(
    coil_a, park_t, latched, steps
):
    cell = await started(Magnet("plain", coil_a, park=park_t, **LIMITED), park=200)
    if latched == "here":
        cell.latch("quench")
    assert await cell.park_anyway(["link"] * (latched == "link")) == []
    assert (cell.steps(), cell.stage.kelvins["A"]) == (steps, 200)
    assert cell.environment.conditions.activity == ("fault" if latched == "here" else "ready")


@pytest.mark.parametrize(
    ("here_k", "park_k", "left"), [(100, 200, 1), (100, 101, 0), (100, None, 0), (None, 101, 1)]
)
@virtual
async def test_no_stage_is_parked_far_under_probes_that_will_not_lift(here_k, park_k, left):
    cell = await started(kelvin=here_k, park=park_k)
    cell.lift_error = InstrumentError("stuck")
    assert await cell.park_anyway() == ["the stage is not parked: stuck"] * left
    assert cell.stage.heater.on == (not left and park_k is not None)


@pytest.mark.parametrize("latched_here", [True, False])
@virtual
async def test_no_parking_heats_after_a_trip(latched_here):
    cell = await started(park=200)
    if latched_here:
        cell.latch("runaway")
    (left,) = await cell.park_anyway([] if latched_here else ["link", "runaway"])
    assert ("runaway" in left, cell.steps(), now() < 2) == (True, "lift", True)


@virtual
async def test_no_stage_is_warmed_over_a_coil_that_may_carry_too_much():
    magnet = Magnet("cold", 0.0, saved={"state": "unknown", "lead_a": 0.0}, **LIMITED)
    cell = await started(magnet, park=200)
    stage, coil = await cell.park_anyway()
    assert ("more than is allowed" in stage, "not confirmed empty" in coil) == (True, True)
    assert (cell.steps(), now() < 5) == ("lift", True)


@pytest.mark.parametrize("outage_s", [30, 999])
@pytest.mark.parametrize("away", ["thermostat", "magnet", "plate"])
@virtual
async def test_parking_waits_a_minute_for_an_instrument(away, outage_s):
    if away == "magnet":
        cell = await started(Magnet("plain", 70.0), thermal=None)
    else:
        cell = await started(thermal=PLATE) if away == "plate" else await started(park=200)
    unit = cell.supply or cell.stage
    parking, began_s = asyncio.create_task(cell.park_anyway()), 0
    if away == "magnet":
        await asyncio.sleep(began_s := 70)
    unit.errors = {"off" if away == "plate" else "read": LinkError("away")}
    asyncio.get_running_loop().call_later(outage_s, unit.errors.clear)
    assert len(await parking) == (outage_s > 60)
    assert min(outage_s, 60) <= now() - began_s < 90
    assert ("regulate" in cell.steps()) == (away == "thermostat" and outage_s < 60)


@pytest.mark.parametrize("trouble", ["stage", "fault", "limit", "refusal"])
@virtual
async def test_no_parking_field_is_left_in_a_cell_that_is_in_trouble(trouble):
    park_k = None if trouble == "limit" else 100
    limits = {"field_limits": [{"up_to": 100, "field": 10}, {"up_to": 300, "field": 0.5}]}
    cell = await started(Magnet("plain", 1.0, park=0.5, **limits), 200, park=park_k)
    if trouble == "stage":
        cell.lift_error = InstrumentError("stuck")
    elif trouble == "fault":
        asyncio.get_running_loop().call_later(1, cell.latch, "quench")
    elif trouble == "limit":
        cell.stage.heater = replace(cell.stage.heater, on=True, setpoint_k=301)
        await asyncio.sleep(1)
    else:
        cell.supply.errors["protect"] = [InstrumentError("no")]
    left = await cell.park_anyway()
    emptied = trouble in ("limit", "refusal")
    assert (len(left), cell.environment.emptying) == (trouble != "fault", emptied)
    assert "ramp 5" not in cell.steps()


@pytest.mark.parametrize("anyway", [True, False])
@virtual
async def test_a_parked_plate_is_off_with_the_probes_up(anyway):
    cell = await started(thermal=PLATE)
    await (cell.park_anyway() if anyway else cell.environment.park(cell.lift))
    assert cell.steps() == "lift, off"


@pytest.mark.parametrize("code", ["latched", "limit", "persistent-disputed"])
@virtual
async def test_a_normal_parking_is_refused_like_any_other_condition(code):
    limits = {"field_limits": [{"up_to": 300, "field": 10}]}
    coil_a, park_t = (0.0, 0.5) if code == "limit" else (5.0, 0)
    cell = await started(Magnet("cold", coil_a, park=park_t, **limits))
    if code == "latched":
        cell.latch(code)
    elif code == "limit":
        cell.stage.heater = replace(cell.stage.heater, on=True, setpoint_k=301)
        await asyncio.sleep(1)
    else:
        cell.environment._coil.record.lose_track()
    assert await outcome(cell.environment.park(cell.lift)) == code
    assert cell.steps() == "lift" * (code == "persistent-disputed")


@virtual
async def test_a_stage_with_no_parking_temperature_is_not_waited_for():
    cell = await started()
    cell.stage.kelvins["A"] = 99
    await asyncio.sleep(1)
    await cell.environment.park(cell.lift)
    assert now() == 1.5


@pytest.mark.parametrize("anyway", [True, False])
@virtual
async def test_a_parking_field_is_left_persistent(anyway):
    cell = await started(Magnet("warm", 1.0, park=0.1))
    await cell.reach(None, 0.1)
    await (cell.park_anyway() if anyway else cell.environment.park(cell.lift))
    assert cell.steps().endswith("cool, ramp 0")


@virtual
async def test_cell_park_takes_a_settled_stage_elsewhere_and_leaves_an_empty_magnet_alone():
    cell = await started(Magnet(), park=200)
    await cell.reach(100, None)
    cell.steps()
    assert await cell.park_anyway() == []
    assert ("protect" in cell.calls, cell.steps()) == (False, "lift, regulate 200")
    assert (await cell.reach(200, None), cell.steps()) == (None, "")


@virtual
async def test_cell_park_says_so_if_the_field_has_just_become_unknown():
    cell = await started(Magnet("cold", 5.0))
    cell.environment._coil.record.lose_track()
    (left,) = await cell.park_anyway()
    assert "disputed" in left


@virtual
async def test_a_magnet_with_no_stage_is_parked_at_its_field():
    cell = await started(Magnet(park=0.1), thermal=None)
    await cell.environment.park(cell.lift)
    assert cell.steps() == "lift, ramp 1"


@virtual
async def test_a_field_that_is_left_as_it_is_gets_no_command_and_stays_settled():
    cell = await started(Magnet())
    await cell.reach(None, 0.1)
    cell.supply.lead_a = 1.005
    await asyncio.sleep(1.5)
    cell.calls.clear()
    assert (await cell.reach(None, None), await cell.reach(None, 0.1), cell.calls) == (
        None,
        None,
        [],
    )
