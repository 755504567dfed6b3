"""The protective ramp-down: which way it takes, what it waits for, and when it asks for help."""

import asyncio
from unittest.mock import Mock

import pytest

from cell._errors import FaultError, Reason
from cell.environment._limits import Leg
from cell.environment._plant import Phase
from cell.environment._ramp_down import RampDown
from firmware_bridge import InstrumentError, LinkError
from tests.support import virtual
from tests.support.fakes import Magnet, outcome

HOT = Reason("coil-hot", "too hot")
DISPUTED = {"state": "unknown", "lead_a": 0.0}
ALARM = "coil-not-emptied"


async def ready(*coil, shows=None, lead_a=None, **how):
    magnet = Magnet(*coil, **how)
    magnet.supply.lead_a = lead_a or magnet.supply.lead_a
    magnet.supply.shows = shows or {}
    magnet.down = RampDown(magnet.coil)
    magnet.lowering = asyncio.create_task(magnet.down.run())
    return await magnet.started()


async def after(seconds, magnet):
    """What the supply was told, and how the ramp-down then stands."""
    await asyncio.sleep(seconds)
    down = magnet.down
    assert not magnet.lowering.done()
    hindered = "dead end" if down.dead_end else "hindered"
    state = hindered if down.hindrance is not None else "going" if down.demanded else "done"
    assert down.under_way == (state in ("going", "hindered"))
    return magnet.supply.took(), state


@virtual
async def test_a_demand_is_recorded_with_its_first_cause_until_the_coil_is_empty():
    magnet = await ready("plain", 3.0)
    magnet.coil.settled_t = 0.3
    magnet.down.forbid_ramps()
    for danger in (None, HOT, Reason("later", ""), None):
        magnet.down.demand(danger)
    assert (magnet.memory.state["must_empty"], magnet.memory.state["danger"]) == (True, list(HOT))
    assert (magnet.coil.settled_t, bool(magnet.coil.disturbed)) == (None, True)
    with pytest.raises(FaultError):
        magnet.down.forbid_ramps()
    assert await after(15, magnet) == ("ramp 0 at 1, hold", "done")
    assert (magnet.memory.state["must_empty"], magnet.memory.state["danger"]) == (False, None)
    magnet.supply.lead_a = 3.0
    assert await after(15, magnet) == ("", "done")
    magnet.coil.disturbed = "the first cause"
    magnet.down.demand()
    assert magnet.coil.disturbed == "the first cause"


@virtual
async def test_the_next_host_takes_a_ramp_down_up():
    magnet = await ready("plain", 3.0, saved={"state": "new", "must_empty": True})
    assert await after(15, magnet) == ("ramp 0 at 1, hold", "done")


@pytest.mark.parametrize(
    ("switch", "shown", "phase", "work"),
    [
        ("plain", {}, Phase.READY, False),
        ("plain", {}, Phase.STABILISING, True),
        ("plain", {"activity": "ramping"}, Phase.READY, True),
        ("warm", {}, Phase.READY, True),
        ("cold", {}, Phase.READY, False),
        ("cold", {"lead_a": -1.0}, Phase.READY, True),
        ("cold", {"stored_a": None, "heater_on": False}, Phase.READY, False),
    ],
)
@virtual
async def test_an_empty_idle_magnet_needs_no_ramp_down(switch, shown, phase, work):
    magnet = await ready(switch, shows=shown)
    magnet.coil.phase = phase
    magnet.down.demand()
    assert (magnet.down.demanded, magnet.down.under_way) == (work, work)


@pytest.mark.parametrize(("coil_a", "under_way"), [(0.0, False), (3.0, True)])
@virtual
async def test_with_the_supply_away_a_demand_stands_and_the_record_tells_if_it_is_urgent(
    coil_a, under_way
):
    magnet = Magnet("cold", coil_a)
    magnet.supply.errors["read"], down = LinkError, RampDown(magnet.coil)
    magnet.lowering = asyncio.create_task(down.run())
    await magnet.started()
    down.demand()
    await asyncio.sleep(3)
    assert (down.demanded, down.under_way, down.dead_end) == (True, under_way, False)
    assert magnet.alerts.alarms == [ALARM] * under_way
    magnet.supply.errors.clear()
    await asyncio.sleep(3)
    assert (down.hindrance, down.demanded) == (None, under_way)


@pytest.mark.parametrize(
    ("then", "calls"),
    [
        (lambda magnet: magnet.down.demand(to_t=0.2), "ramp 2 at 1, hold"),
        (lambda magnet: magnet.down.demand(to_t=0.1), "ramp 2 at 1, ramp 0 at 1, hold"),
        (lambda magnet: magnet.alerts.fault(HOT), "ramp 2 at 1, ramp 0 at 1, hold"),
    ],
)
@virtual
async def test_a_parking_field_becomes_zero_at_a_fault_or_another_demand(then, calls):
    magnet = await ready("plain", 9.0)
    magnet.down.demand(to_t=0.2)
    await magnet.until("ramp")
    then(magnet)
    assert await after(25, magnet) == (calls, "done")
    assert magnet.alerts.alarms == []


@pytest.mark.parametrize(
    ("shown", "calls", "state"),
    [
        ({"quenched": True}, "", "done"),
        ({"activity": "clamped"}, "", "hindered"),
        ({"activity": "running down"}, "", "hindered"),
        ({"activity": "ramping", "target_a": 0.0}, "", "hindered"),
        ({"fault": "hot"}, "ramp 0 at 1, hold", "done"),
    ],
)
@virtual
async def test_a_driven_coil_is_emptied_unless_its_supply_is_out_of_reach(shown, calls, state):
    magnet = await ready("plain", 3.0, shows=shown)
    magnet.down.demand()
    assert await after(25, magnet) == (calls, state)
    assert magnet.alerts.alarms == [ALARM] * (state == "hindered")
    if shown == {"activity": "clamped"}:
        assert "clamped with current" in magnet.down.hindrance


@pytest.mark.parametrize("activity", ["ramping", "running down"])
@virtual
async def test_a_current_that_is_already_falling_is_left_to_fall(activity):
    magnet = await ready("plain", 30.0)
    magnet.supply.go(0.0, activity=activity)
    magnet.down.demand()
    assert await after(25, magnet) == ("", "going")
    assert await after(8, magnet) == ("", "done")


@pytest.mark.parametrize("activity", ["clamped", "running down"])
@pytest.mark.parametrize("in_mid_ramp", [True, False])
@virtual
async def test_a_supply_that_has_emptied_the_coil_itself_has_done_the_job(activity, in_mid_ramp):
    magnet = await ready("warm", 9.0)
    magnet.down.demand()
    if in_mid_ramp:
        await magnet.until("ramp")
        magnet.supply.took()
    magnet.supply.shows = {"activity": activity, "lead_a": 0.0}
    assert await after(2, magnet) == ("", "done")


@virtual
async def test_a_run_down_whose_last_step_is_small_is_no_stall():
    magnet = await ready("warm", 0.03, shows={"activity": "running down"})
    magnet.down.demand()
    await asyncio.sleep(2)
    magnet.supply.lead_a = 0.015
    assert (await after(25, magnet), magnet.alerts.alarms) == (("", "done"), [])


@virtual
async def test_a_person_who_stops_on_the_way_down_is_taken_over_from_at_once():
    magnet = await ready("plain", 3.0, shows={"activity": "ramping", "target_a": 0.0})
    magnet.down.demand()
    await asyncio.sleep(3)
    magnet.supply.shows = {}
    assert (await after(10, magnet), magnet.alerts.alarms) == (("ramp 0 at 1, hold", "done"), [])


@pytest.mark.parametrize(
    ("coil", "end_a", "rate", "to_t", "first"),
    [
        (("plain", 40.0), 0.0, 1.0, 0.0, ""),
        (("warm", 40.0), 0.0, 1.0, 0.0, ""),
        (("plain", 9.0), 0.0, 0.0, 0.0, "hold"),
        (("plain", -40.0), 0.0, 1.0, 0.0, ""),
        (("plain", 9.0), -20.0, 1.0, 0.0, "hold"),
        (("plain", 9.0), 0.0, 1.0, 0.5, "hold"),
        (("cold", 9.0), 0.0, 1.0, 0.0, "hold"),
    ],
)
@virtual
async def test_the_cells_own_ramp_is_kept_only_if_it_is_taking_the_coil_to_zero(
    coil, end_a, rate, to_t, first
):
    magnet = await ready(*coil, lead_a=coil[1])
    magnet.coil.phase = Phase.RAMPING
    await magnet.coil.ramp(Leg(end_a, rate), Mock(), protective=False)
    magnet.supply.took()
    magnet.down.demand(to_t=to_t)
    took, _ = await after(4 if rate and first else 25, magnet)
    assert (took.partition(",")[0], magnet.alerts.alarms) == (first, [])
    if not first:
        await magnet.coil.secure()
        assert magnet.supply.took() == ""


PERSISTENT_WAY = "ramp 2 at 2, hold, heat, ramp 2 at 1, hold, ramp 0 at 1, hold, cool"


@virtual
async def test_a_clamp_on_a_persistent_coils_empty_leads_is_lifted():
    magnet = await ready("cold", 2.0)
    magnet.supply.activity = "clamped"
    magnet.down.demand()
    assert await after(100, magnet) == (f"reset, {PERSISTENT_WAY}", "done")


@virtual
async def test_a_faulty_supply_gets_a_persistent_coils_current_only_if_the_coil_is_in_danger():
    magnet = await ready("cold", 2.0, shows={"fault": "hot"})
    magnet.down.demand()
    assert await after(30, magnet) == ("", "dead end")
    magnet.down.demand(HOT)
    assert await after(100, magnet) == (PERSISTENT_WAY, "done")
    magnet.alerts.alarm(ALARM, "may be raised again")
    assert magnet.alerts.alarms == [ALARM] * 2


@pytest.mark.parametrize("activity", ["holding", "clamped"])
@virtual
async def test_the_switch_of_a_disputed_coil_is_never_heated(activity):
    magnet = await ready("cold", 2.0, saved=DISPUTED, shows={"activity": activity})
    magnet.down.demand(HOT)
    assert (await after(30, magnet), magnet.alerts.alarms) == (("", "dead end"), [ALARM])


@virtual
async def test_a_dispute_alone_is_work_though_both_memories_say_zero():
    magnet = await ready("cold", 0.0, saved=DISPUTED)
    magnet.down.demand(HOT)
    assert await after(3, magnet) == ("", "dead end")


@pytest.mark.parametrize("switch", ["cold", "warm"])
@virtual
async def test_disputed_leads_are_emptied_but_not_again_from_under_a_person(switch):
    magnet = await ready(switch, 2.0, saved=DISPUTED)
    magnet.supply.lead_a = 2.0
    magnet.down.demand()
    took, state = await after(40, magnet)
    assert ("ramp 0 at 1" in took, state) == (True, "dead end")
    magnet.supply.lead_a = 2.0
    await asyncio.sleep(2)
    assert magnet.down.under_way == (switch == "warm")
    took, state = await after(40, magnet)
    assert ("ramp 0 at 1" in took, state) == (switch == "warm", "dead end")


@virtual
async def test_the_next_ramp_down_empties_disputed_leads_anew():
    magnet = await ready("cold", 2.0, saved=DISPUTED)
    magnet.down.demand()
    await asyncio.sleep(3)
    magnet.supply.shows = {"quenched": True}
    assert await after(3, magnet) == ("", "done")
    magnet.supply.shows, magnet.supply.lead_a = {}, 2.0
    magnet.down.demand()
    assert "ramp 0 at 1" in (await after(40, magnet))[0]


@pytest.mark.parametrize(("switch", "lead_a"), [("cold", 0.0), ("warm", -2.0)])
@virtual
async def test_after_an_unseen_quench_only_the_leads_are_emptied(switch, lead_a):
    magnet = await ready(switch, -2.0)
    magnet.down.demand()
    magnet.coil.note_quench("it jumped")
    assert await after(40, magnet) == ("hold, ramp 0 at 1, hold" * bool(lead_a), "done")


@virtual
async def test_a_quenched_coils_leads_that_pass_through_zero_are_not_yet_at_rest():
    magnet = await ready("cold", 2.0, shows={"activity": "ramping"})
    magnet.down.demand()
    magnet.coil.note_quench("it jumped")
    assert await after(3, magnet) == ("", "going")


@virtual
async def test_a_supply_that_refuses_is_tried_on_and_is_a_hindrance_until_the_current_moves():
    magnet = await ready("plain", 9.0)
    magnet.supply.errors["ramp"] = InstrumentError
    magnet.down.demand()
    assert await after(30, magnet) == ("ramp 0 at 1, ramp 0 at 1", "hindered")
    magnet.supply.errors.clear()
    await magnet.until("ramp")
    assert (await after(1, magnet))[1] == "hindered"
    assert (await after(3, magnet))[1] == "going"
    assert magnet.alerts.alarms == [ALARM]


@virtual
async def test_a_hindrance_that_becomes_a_dead_end_is_told_again():
    magnet = await ready("cold", 2.0)
    magnet.supply.errors["protect"] = magnet.supply.errors["ramp"] = InstrumentError
    magnet.down.demand()
    assert (await after(30, magnet))[1] == "hindered"
    assert magnet.alerts.last_message.endswith("goes on trying")
    magnet.supply.shows = {"fault": "hot"}
    assert ((await after(30, magnet))[1], magnet.alerts.alarms) == ("dead end", [ALARM] * 2)


@pytest.mark.parametrize(
    "shown",
    [
        {"activity": "running down"},
        {"quenched": True},
        {"target_a": 0.5},
        {"heater_on": False, "stored_a": 5.0},
    ],
)
@virtual
async def test_a_supply_that_leaves_the_cells_hands_in_mid_ramp_is_no_hindrance(shown):
    magnet = await ready("warm", 30.0)
    magnet.down.demand()
    await magnet.until("ramp")
    magnet.supply.shows = shown
    if "heater_on" in shown:
        magnet.supply.activity, magnet.supply.target_a = "holding", None
        magnet.supply.shows |= {"target_a": 0.0}
    await asyncio.sleep(3)
    assert (magnet.down.hindrance, magnet.down.demanded) == (None, "quenched" not in shown)


@pytest.mark.parametrize(("coil_a", "disputed"), [(0.0, False), (40.0, False), (40.0, True)])
@virtual
async def test_a_link_lost_in_mid_sequence_is_a_hindrance_only_until_it_is_back(coil_a, disputed):
    magnet = await ready("warm", coil_a)
    magnet.down.demand()
    await asyncio.sleep(3)
    magnet.supply.errors["read"] = LinkError
    if disputed:
        magnet.coil.record.lose_track()
    await outcome(magnet.coil.fresh())
    assert (await after(0.1, magnet))[1] == "hindered"
    magnet.supply.errors.clear()
    assert (await after(3, magnet))[1] == ("hindered" if disputed else "going")


@virtual
async def test_a_demand_is_under_way_until_it_is_struck_off_the_record():
    magnet = await ready("plain", saved={"state": "new", "must_empty": True})
    magnet.lowering.cancel()
    magnet.coil.record.note(must_empty=True)
    assert magnet.down.under_way


@virtual
async def test_a_fault_that_goes_with_the_clamp_calls_nobody():
    magnet = await ready("cold", 2.0, shows={"activity": "clamped", "fault": "mains"})

    async def reset():
        magnet.supply.shows = {}

    magnet.supply.reset = reset
    magnet.down.demand()
    assert ((await after(5, magnet))[1], magnet.alerts.alarms) == ("going", [])


@pytest.mark.parametrize(("error", "state"), [(InstrumentError, "done"), (LinkError, "hindered")])
@virtual
async def test_an_empty_coil_whose_switch_will_not_cool_is_done_with_if_it_can_be_seen(
    error, state
):
    magnet = await ready("warm")
    magnet.supply.errors["cool"] = error
    magnet.down.demand()
    assert (await after(25, magnet))[1] == state


@virtual
async def test_a_ramp_of_the_cells_own_that_has_arrived_is_not_waited_for():
    magnet = await ready("plain", 6.0)
    magnet.coil.phase = Phase.RAMPING
    await magnet.coil.ramp(Leg(5, 1), Mock(), protective=False)
    magnet.supply.target_a = 5.01
    magnet.supply.shows = {"target_a": None}
    await asyncio.sleep(2)
    magnet.down.demand()
    assert (await after(4, magnet))[0].endswith("ramp 0 at 1")
