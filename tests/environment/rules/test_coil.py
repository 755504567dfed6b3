"""What the cell makes of its magnet's supply, and when it holds, demands zero or resets."""

import asyncio
from types import SimpleNamespace as Bag
from unittest.mock import AsyncMock, Mock

import pytest

from cell._errors import Reason
from cell.environment._coil_interlocks import CoilInterlocks
from cell.environment._coil_record import Entry
from cell.environment._coil_reset import reset_coil
from cell.environment._limits import Leg
from cell.environment._plant import Phase
from firmware_bridge import LinkError
from tests.support import virtual
from tests.support.fakes import Magnet, now, outcome

START = "2026-01-01T00:00:00.000Z"
UNKNOWN = {"state": "unknown", "current_a": 10.0, "lead_a": 0.0}


async def read(*what, **how):
    return await Magnet(*what, **how).started(running=False)


@pytest.mark.parametrize(
    ("switch", "shown", "field_t", "most_t", "energised", "disputed"),
    [
        ("plain", {"lead_a": 0.0}, 0, 0, False, False),
        ("plain", {"lead_a": 0.0, "activity": "ramping"}, 0, 0, True, False),
        ("plain", {"lead_a": -20.0}, -2, 2, True, False),
        ("cold", {}, 1, 1, True, False),
        ("cold", {"stored_a": -30.0}, None, 3, True, True),
        ("cold", {"stored_a": 3.0, "lead_a": -40.0, "activity": "ramping"}, None, 4, True, True),
        ("cold", {"stored_a": None}, None, 1, True, True),
        ("cold", {"stored_a": None, "quenched": True}, None, 0, True, False),
    ],
)
@virtual
async def test_what_the_coil_carries_and_the_most_that_it_may(
    switch, shown, field_t, most_t, energised, disputed
):
    magnet = Magnet(switch, 10.0)
    coil = magnet.coil
    assert (coil.field_t, coil.energised, coil.disputed, coil.ramping) == (None, True, False, False)
    assert coil.most_t == (switch == "cold")
    await magnet.sees(**shown)
    assert (coil.field_t, coil.most_t) == (field_t, most_t)
    assert (coil.energised, coil.disputed) == (energised, disputed)
    assert coil.period_s == (1 if energised else 2)
    coil.phase = Phase.RAMPING
    assert coil.period_s == 1


@pytest.mark.parametrize(("coil_a", "lead_a"), [(-10.0, 0.0), (0.0, -10.0)])
@virtual
async def test_a_current_in_the_coil_or_in_its_leads_alone_is_energy(coil_a, lead_a):
    magnet = Magnet("cold", coil_a)
    await magnet.sees(lead_a=lead_a)
    assert magnet.coil.energised


@pytest.mark.parametrize(
    ("switch", "coil_a", "most_t"), [("plain", 0, 3), ("plain", -40, 4), ("cold", 0, 0)]
)
@virtual
async def test_a_supply_that_is_away_may_or_may_not_have_finished_its_ramp(switch, coil_a, most_t):
    magnet = await read(switch, coil_a)
    await magnet.coil.ramp(Leg(-30, 1), Mock(), protective=False)
    assert magnet.coil.most_t == -coil_a / 10
    await asyncio.sleep(11)
    assert (magnet.coil.field_t, magnet.coil.most_t, magnet.coil.energised) == (None, most_t, True)


@virtual
async def test_a_supply_is_given_its_limits_again_after_a_restart_or_an_outage():
    magnet = await Magnet().started()
    await magnet.sees(restarted=True)
    magnet.supply.shows = {}
    await magnet.coil.fresh()
    assert magnet.supply.took() == "protect"
    magnet.supply.errors["read"] = [LinkError]
    await magnet.coil.fresh()
    assert magnet.supply.calls == ["read", "connect", "protect", "read"]


@pytest.mark.parametrize(("away", "code"), [(True, "magnet-restarted"), (False, "magnet-clamped")])
@virtual
async def test_a_clamp_is_a_restart_only_after_an_outage(away, code):
    magnet = await Magnet().started()
    magnet.supply.errors["read"], magnet.supply.activity = [LinkError] * away, "clamped"
    await magnet.coil.fresh()
    assert (magnet.alerts.latched, bool(magnet.coil.disturbed)) == ([code], True)


@pytest.mark.parametrize(
    ("coil_a", "kelvin", "suspected"),
    [(9, 20, True), (0, 20, False), (9, 4, False), (9, None, False)],
)
@virtual
async def test_only_a_coil_with_current_is_suspected_of_a_quench(coil_a, kelvin, suspected):
    coil = (await read("plain", coil_a, kelvin=kelvin)).coil
    assert (coil.quench_is_suspected, coil.too_warm) == (suspected, kelvin == 20)


@pytest.mark.parametrize(("stored_a", "stays"), [(10.01, True), (9.96, False), (3.0, False)])
@virtual
async def test_a_field_that_leaves_its_band_is_no_longer_settled(stored_a, stays):
    magnet = await read("cold", 10.0)
    magnet.coil.settled_t = 1.0
    await magnet.sees(stored_a=stored_a)
    assert (magnet.coil.settled_t == 1, magnet.coil.disturbed is None) == (stays, stays)


# Ramps and holds


@pytest.mark.parametrize(("top_rate", "rate"), [(None, 1.0), (0.3, 0.3)])
@virtual
async def test_a_ramp_is_checked_at_the_last_moment_and_is_the_cells_own(top_rate, rate):
    magnet = await Magnet().started()
    await asyncio.sleep(3)
    coil, magnet.supply.top_rate, magnet.coil.phase = magnet.coil, top_rate, Phase.RAMPING
    with pytest.raises(KeyError):
        await coil.ramp(Leg(9, 1), Mock(side_effect=KeyError), protective=False)
    began = now()
    assert await coil.ramp(Leg(8, 1), Mock(), protective=False) == Leg(8, rate)
    assert now() == began
    await asyncio.sleep(3)
    await coil.ramp(Leg(9, 1), Mock(), protective=False)
    assert now() == began + 3
    assert (magnet.supply.took(), magnet.alerts.latched) == ("ramp 8 at 1, ramp 9 at 1", [])


@virtual
async def test_no_ramp_is_begun_over_somebody_elses():
    magnet = await Magnet("plain", 5.0).started()
    magnet.supply.go(0)
    await magnet.coil.ramp(Leg(9, 1), Mock(), protective=True)
    assert (magnet.supply.took(), magnet.supply.lead_a) == ("ramp 9 at 1", 0)


async def on_ramp(whose, target_a, **shown):
    magnet = await read("plain", 10.0)
    if whose == "person":
        magnet.supply.go(target_a)
    elif whose:
        await magnet.coil.ramp(Leg(target_a, 1), Mock(), protective=whose == "protective")
    magnet.supply.took()
    magnet.supply.shows = shown
    return magnet


@pytest.mark.parametrize(
    ("whose", "target_a", "surely", "if_safe", "secure"),
    [
        (None, None, True, True, False),
        ("cell", 20, True, True, True),
        ("protective", 0, True, False, False),
        ("person", 20, True, True, True),
        ("person", 0, False, False, False),
    ],
)
@virtual
async def test_which_ramps_are_held(whose, target_a, surely, if_safe, secure):
    for how, held in (({}, surely), ({"surely": False}, if_safe)):
        magnet = await on_ramp(whose, target_a)
        assert (await magnet.coil.hold(**how), magnet.supply.took()) == (held, "hold" * held)
        assert not held or magnet.coil.origin.end_a is None
    magnet = await on_ramp(whose, target_a)
    await magnet.coil.secure()
    assert magnet.supply.took() == "hold" * secure


@virtual
async def test_a_ramp_that_has_arrived_needs_no_securing():
    magnet = await on_ramp("cell", 11)
    magnet.coil.phase = Phase.RAMPING
    await asyncio.sleep(2)
    await magnet.coil.secure()
    await magnet.coil._tick()
    magnet.alerts.fault(Reason("any", ""))
    await magnet.coil._tick()
    assert magnet.supply.took() == ""


@virtual
async def test_a_hold_that_was_cut_short_leaves_the_ramp_the_cells_own():
    magnet = await on_ramp("cell", 20)
    magnet.supply.errors["hold"] = LinkError
    with pytest.raises(LinkError):
        await magnet.coil.secure()
    await magnet.sees(target_a=9.5)
    assert magnet.alerts.latched == []


@pytest.mark.parametrize(
    ("whose", "target_a", "phase", "latched", "shown", "held"),
    [
        ("cell", 20, Phase.RAMPING, False, {}, False),
        ("cell", 20, Phase.READY, False, {}, True),
        ("cell", 20, Phase.RAMPING, True, {}, True),
        ("cell", 20, Phase.RAMPING, False, {"warning": "hot"}, True),
        ("cell", 20, Phase.RAMPING, False, {"quenched": True}, False),
        ("person", 20, Phase.RAMPING, False, {}, True),
        ("person", 0, Phase.READY, False, {}, False),
    ],
)
@virtual
async def test_a_tick_holds_a_ramp_that_nobody_follows(
    whose, target_a, phase, latched, shown, held
):
    magnet = await on_ramp(whose, target_a, **shown)
    magnet.coil.phase = phase
    if latched:
        magnet.alerts.fault(Reason("any", ""))
    await magnet.coil.start()
    assert magnet.supply.took() == "hold" * held


@pytest.mark.parametrize(
    ("phase", "restarted", "latched"),
    [
        (Phase.RAMPING, False, ["magnet-lowered"]),
        (Phase.READY, False, []),
        (Phase.RAMPING, True, []),
    ],
)
@virtual
async def test_leads_that_rest_at_zero_in_mid_ramp_were_lowered_by_a_person(
    phase, restarted, latched
):
    magnet = await on_ramp("cell", 20)
    magnet.coil.phase = phase
    await magnet.sees(lead_a=0.0, activity="holding", target_a=None, restarted=restarted)
    assert magnet.alerts.latched == latched


@pytest.mark.parametrize(
    ("activity", "shown", "lifted"),
    [
        ("clamped", {}, True),
        ("clamped", {"lead_a": -1.0}, False),
        ("clamped", {"quenched": True}, False),
        ("holding", {}, False),
    ],
)
@virtual
async def test_a_clamp_is_lifted_only_from_empty_leads(activity, shown, lifted):
    magnet = await read()
    magnet.supply.activity, magnet.supply.shows = activity, shown
    await magnet.coil.lift_clamp()
    assert magnet.supply.took() == "reset" * lifted
    assert not lifted or magnet.coil.problem is None


# The record, while the switch turns


@pytest.mark.parametrize(
    ("saved", "confirmed"),
    [
        ({"state": "persistent"}, START),
        ({"state": "persistent", "confirmed": "x"}, "x"),
        ({}, None),
    ],
)
@virtual
async def test_a_persistent_current_counts_as_confirmed_from_the_start_at_the_latest(
    saved, confirmed
):
    assert Magnet("cold", saved=saved).coil.record.entry.confirmed == confirmed


@virtual
async def test_the_switchs_wait_begins_at_the_first_reading_and_at_each_command_or_change():
    magnet = Magnet("cold")
    for step, at in (
        (magnet.sees, 1),
        (magnet.sees, 1),
        (lambda: magnet.coil.set_heater(on=True), 3),
        (magnet.sees, 4),
    ):
        await asyncio.sleep(1)
        await step()
        assert magnet.coil.switched_at == pytest.approx(at)


@pytest.mark.parametrize(
    ("before", "phase", "after", "saved", "state"),
    [
        ({}, Phase.READY, {}, "driven", "persistent"),
        ({}, Phase.READY, {"stored_a": None}, "driven", "persistent"),
        ({}, Phase.READY, {"heater_on": True}, "driven", "driven"),
        ({"heater_on": False}, Phase.READY, {}, "driven", "driven"),
        ({}, Phase.READY, {}, "unknown", "unknown"),
        ({}, Phase.RAMPING, {}, "driven", "driven"),
        ({"activity": "ramping"}, Phase.READY, {}, "driven", "driven"),
        ({"lead_a": 3.0}, Phase.READY, {}, "driven", "driven"),
        ({}, Phase.READY, {"fault": "heater"}, "driven", "driven"),
    ],
)
@virtual
async def test_a_switch_that_goes_cold_on_an_idle_empty_coil_is_no_dispute(
    before, phase, after, saved, state
):
    magnet = Magnet("warm", saved={"state": saved})
    magnet.coil.phase = phase
    await magnet.sees(**before)
    await magnet.sees(**{"heater_on": False, "stored_a": 0.0} | after)
    assert magnet.coil.record.entry.state == state


@pytest.mark.parametrize(
    ("looks_at", "lead_a", "state"),
    [
        ([1], 9.0, "unknown"),
        ([1], 10.0, "persistent"),
        ([30], 9.0, "unknown"),
        ([25, 5], 9.0, "persistent"),
    ],
)
@virtual
async def test_leads_that_move_before_the_switch_is_surely_cold_lose_the_current(
    looks_at, lead_a, state
):
    magnet = await read("warm", 10.0, saved={"state": "persistent", "current_a": 10.0})
    await magnet.supply.set_heater(False)
    for seconds in looks_at:
        await magnet.sees()
        await asyncio.sleep(seconds)
    await magnet.sees(lead_a=lead_a)
    assert magnet.coil.record.entry.state == state


@pytest.mark.parametrize(("switch", "state"), [("plain", "new"), ("warm", "unknown")])
@virtual
async def test_a_heater_settles_no_dispute_and_means_nothing_with_no_switch(switch, state):
    magnet = Magnet(switch, 10.0, saved={"state": state})
    for heater_on in (True, True, False):
        await magnet.sees(heater_on=heater_on)
        assert magnet.coil.record.entry.state == state


HEATED = {"heater_on": True, "lead_a": 10.0}


@pytest.mark.parametrize(
    ("before", "phase", "after", "state", "lost"),
    [
        (HEATED, Phase.HEATING, HEATED | {"lead_a": 9.82}, "persistent", False),
        (HEATED, Phase.HEATING, HEATED | {"lead_a": 5.0}, "unknown", True),
        # With no L dI/dt, the switch is still closed and the leads have left the coil behind.
        (HEATED, Phase.READY, HEATED | {"lead_a": 5.0}, "unknown", False),
        (HEATED, Phase.HEATING, HEATED | {"lead_a": 5.0, "activity": "ramping"}, "unknown", False),
        ({}, Phase.HEATING, HEATED | {"lead_a": 5.0}, "driven", False),
        (HEATED, Phase.READY, HEATED | {"quenched": True}, "unknown", True),
        ({}, Phase.HEATING, {"quenched": True}, "unknown", True),
        ({}, Phase.READY, {"quenched": True}, "persistent", False),
        ({"quenched": True}, Phase.HEATING, {"quenched": True}, "persistent", False),
    ],
)
@virtual
async def test_a_current_that_changes_as_the_switch_opens_had_been_lost_before(
    before, phase, after, state, lost
):
    magnet = Magnet("cold", 10.0)
    magnet.coil.phase = phase
    await magnet.sees(**before)
    await magnet.sees(**after)
    assert (magnet.coil.record.entry.state, magnet.alerts.lost_since) == (state, [START] * lost)


@pytest.mark.parametrize(
    ("switch", "coil_a", "after", "state", "lost"),
    [
        ("cold", 10.0, None, "unknown", [START]),
        ("cold", -10.0, "2027", "unknown", ["2027"]),
        ("cold", 0.0, None, "unknown", []),
        ("warm", 10.0, None, "unknown", []),
        ("plain", 10.0, None, "new", []),
    ],
)
@virtual
async def test_an_unseen_quench_stays_latched_and_flags_what_rested_on_the_field(
    switch, coil_a, after, state, lost
):
    saved = {"state": "driven", "current_a": coil_a} if switch == "warm" else None
    magnet = Magnet(switch, coil_a, saved=saved)
    magnet.coil.note_quench("it jumped", after)
    assert (magnet.alerts.latched, magnet.alerts.lost_since) == (["quench"], lost)
    await magnet.coil.start()
    assert (magnet.coil.problem.code, magnet.coil.record.entry.state) == ("quench", state)
    assert ("--persistent-field" in magnet.coil.problem.message) == (switch != "plain")
    assert magnet.supply.took() == "protect"


@pytest.mark.parametrize(
    ("state", "shown", "cooled"),
    [
        ("persistent", {}, True),
        ("driven", {}, False),
        ("persistent", {"quenched": True}, False),
        ("persistent", {"activity": "running down"}, True),
    ],
)
@virtual
async def test_a_switch_that_is_opening_on_a_quenched_coil_is_cooled_again(state, shown, cooled):
    magnet = await Magnet("warm", 10.0, saved={"state": state, "current_a": 10.0}).started()
    magnet.coil.note_quench("it jumped")
    magnet.supply.shows = shown
    await asyncio.sleep(3)
    assert magnet.supply.took() == "cool" * cooled


@virtual
async def test_the_next_host_is_warned_of_a_warm_switch_before_the_heater_is_told():
    magnet = await read("cold")
    magnet.supply.errors["heat"] = LinkError
    with pytest.raises(LinkError):
        await magnet.coil.set_heater(on=True)
    assert magnet.memory.state["switch_may_be_warm"]


@pytest.mark.parametrize(("state", "quenched"), [("persistent", True), ("driven", False)])
@virtual
async def test_only_a_persistent_current_can_be_lost_as_the_switch_closes(state, quenched):
    magnet = await read("warm", 10.0, saved={"state": state, "current_a": 10.0})
    await magnet.sees(heater_on=False, lead_a=3.0, quenched=quenched)
    assert magnet.coil.record.entry.state == state


@pytest.mark.parametrize(
    ("heated_s", "volts", "state"), [(1, 0.0, "unknown"), (1, -1.0, "driven"), (16, 0.0, "driven")]
)
@virtual
async def test_leads_that_leave_a_switch_which_is_still_closed_have_it_cooled_again(
    heated_s, volts, state
):
    magnet = await read("warm", 10.0, saved={"state": "persistent", "current_a": 10.0})
    await asyncio.sleep(heated_s)
    for lead_a in (9.97, 9.0):
        await magnet.sees(lead_a=lead_a, activity="ramping", voltage_v=volts)
        await asyncio.sleep(1)
    await magnet.coil.start()
    assert magnet.coil.record.entry.state == state
    assert magnet.supply.took() == "cool" * (state == "unknown")


# The interlocks

LIMITED = {"field_limits": [{"up_to": 200, "field": 10}]}


class Guarded:
    def __init__(self, magnet, sample_k=None, blind=False):
        self.stage = (
            Bag(temperature_k=sample_k, blind=blind, cut=AsyncMock()) if sample_k or blind else None
        )
        self.demand = Mock()
        self.interlocks = CoilInterlocks(magnet.coil, self.stage, self)

    def judge(self):
        return (found := self.interlocks.judge()) and found.code


@pytest.mark.parametrize(
    ("coil", "how", "stage", "at_once", "later"),
    [
        (("plain", 10), {}, {}, None, None),
        (("plain", 10), {"kelvin": 4}, {"blind": True}, None, None),
        (("plain", 10), {"kelvin": 7}, {}, "coil-hot", "coil-hot"),
        (("plain", 0), {"kelvin": 7}, {}, None, None),
        (("plain", 10), {"kelvin": 20}, {}, None, None),
        (("plain", 10), LIMITED, {}, None, None),
        (("plain", 10), LIMITED, {"sample_k": 200.4}, None, None),
        (("plain", -10), LIMITED, {"sample_k": 201}, "field-limit", "field-limit"),
        (("plain", 10), LIMITED, {"blind": True}, None, "coil-unwatched"),
        (("plain", 0), LIMITED, {"blind": True}, None, None),
        (
            ("cold", 0),
            {"kelvin": 7, "saved": UNKNOWN | {"current_a": 0}},
            {},
            "coil-hot",
            "coil-hot",
        ),
        (("cold", 0), {"kelvin": 7}, {}, None, None),
        (("cold", None), {"kelvin": 7, "saved": {}}, {}, None, None),
    ],
)
@virtual
async def test_a_danger_to_a_coil_with_current_demands_a_ramp_down(
    coil, how, stage, at_once, later
):
    magnet = await read(*coil, **how)
    magnet.coil.disturbed, guarded = None, Guarded(magnet, **stage)
    assert guarded.judge() == at_once
    await asyncio.sleep(31)
    await magnet.coil.start()
    assert guarded.judge() == later
    if later:
        assert guarded.demand.call_args.args == (magnet.alerts.faults[later],)
        assert magnet.coil.disturbed == magnet.alerts.faults[later].message
    assert guarded.demand.called == bool(later)


@virtual
async def test_blindness_counts_from_when_the_coil_was_last_watched_or_empty():
    magnet = await read("plain", 0.0, kelvin=4)
    magnet.thermometer.take(None)
    guarded, found = Guarded(magnet), []
    for lead_a in (0.0, 0.0, 10.0, 10.0):
        await asyncio.sleep(20)
        await magnet.sees(lead_a=lead_a)
        found.append(guarded.judge())
    assert found == [None, None, None, "coil-unwatched"]


@pytest.mark.parametrize(
    ("coil_a", "phase", "code"),
    [(10, Phase.READY, "coil-sensor"), (0, Phase.RAMPING, "coil-sensor"), (0, Phase.READY, None)],
)
@virtual
async def test_a_broken_thermometer_is_a_fault_unless_the_coil_is_empty_and_idle(
    coil_a, phase, code
):
    magnet = await read("plain", coil_a, kelvin=0.1)
    magnet.coil.phase, guarded = phase, Guarded(magnet)
    assert (guarded.judge(), guarded.demand.called) == (code, False)


@pytest.mark.parametrize(("switch", "coil_a"), [("plain", 10), ("cold", 10), ("plain", 0)])
@virtual
async def test_a_jump_of_the_thermometer_is_a_quench_and_nothing_else(switch, coil_a):
    magnet = await read(switch, coil_a, kelvin=4)
    guarded = Guarded(magnet)
    magnet.thermometer.take(9)
    magnet.thermometer.take(9)
    assert [guarded.judge(), guarded.judge()] == ["quench" if coil_a else None, None]
    assert (guarded.demand.call_count, magnet.alerts.latched) == (
        bool(coil_a),
        ["quench"] * bool(coil_a),
    )


@pytest.mark.parametrize(("sample_k", "kelvin", "cuts"), [(250, 4, 3), (100, 7, 0), (100, 4, 0)])
@virtual
async def test_the_interlocks_look_each_second_and_cut_a_stage_too_warm_for_the_field(
    sample_k, kelvin, cuts
):
    guarded = Guarded(await read("plain", 10, kelvin=kelvin, **LIMITED), sample_k)
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(guarded.interlocks.run(), 2.5)
    assert guarded.stage.cut.await_count == cuts


# Reset


@pytest.mark.parametrize(
    ("coil", "how", "shown", "field_t", "refusal"),
    [
        ("plain", {"kelvin": 5.5}, {"quenched": True}, None, "has not cooled"),
        ("plain", {}, {}, 1.0, "has no switch"),
        ("cold", {}, {}, -10.1, "beyond the magnet's"),
        ("warm", {}, {}, 2.0, "match them"),
        ("cold", {}, {}, 2.0, "give it once more"),
    ],
)
@virtual
async def test_a_reset_that_could_do_harm_is_refused(coil, how, shown, field_t, refusal):
    magnet = await read(coil, 10.0, **how)
    magnet.supply.shows = shown
    assert refusal in await outcome(reset_coil(magnet.coil, field_t))
    assert magnet.supply.took() == ""
    assert (magnet.coil.record.entry.state == "unknown") == ("once more" in refusal)


@virtual
async def test_a_reset_needs_the_supply_and_a_coil_that_has_cooled_after_an_unseen_quench():
    magnet = await read(kelvin=5.5)
    await reset_coil(magnet.coil, None)
    magnet.coil.note_quench("it jumped")
    assert "has not cooled" in await outcome(reset_coil(magnet.coil, None))
    magnet.thermometer.take(4)
    await reset_coil(magnet.coil, None)
    assert (magnet.coil.unseen_quench, magnet.supply.took()) == (None, "")
    magnet.supply.errors["read"] = LinkError("gone")
    assert await outcome(reset_coil(magnet.coil, None)) == "gone"


@pytest.mark.parametrize(
    ("switch", "shown", "state", "current_a"),
    [
        ("plain", {"quenched": True}, "new", 0),
        ("cold", {"quenched": True}, "persistent", 0),
        ("cold", {"quenched": True, "heater_on": True}, "driven", 0),
        ("cold", {"activity": "clamped"}, "persistent", 10),
    ],
)
@virtual
async def test_a_reset_clears_a_clamp_or_a_quench_which_has_emptied_the_coil(
    switch, shown, state, current_a
):
    magnet = Magnet(switch, 10.0)
    magnet.supply.shows = shown
    await reset_coil(magnet.coil, None)
    entry = magnet.coil.record.entry
    assert (magnet.supply.took(), entry.state, entry.current_a) == ("reset", state, current_a)


@pytest.mark.parametrize(
    ("switch", "saved", "field_t", "confirmed", "lost"),
    [
        ("cold", UNKNOWN | {"confirmed": "then"}, 1.0, "then", []),
        ("cold", UNKNOWN | {"confirmed": "then"}, 0.5, START, ["then"]),
        ("cold", UNKNOWN, 1.0, START, []),
        ("cold", None, 1.0, START, []),
        ("warm", UNKNOWN, 1.0, START, []),
    ],
)
@virtual
async def test_an_operators_figure_settles_a_dispute_and_may_show_that_the_field_was_lost(
    switch, saved, field_t, confirmed, lost
):
    magnet = await read(switch, 10.0, saved=saved)
    await reset_coil(magnet.coil, field_t)
    assert Entry(**magnet.memory.state) == Entry(
        state="persistent",
        current_a=10 * field_t,
        confirmed=confirmed,
        vouched=True,
        overruled_a=magnet.supply.stored_a,
    )
    assert magnet.alerts.lost_since == lost


@virtual
async def test_after_a_reset_the_current_may_rest_somewhere_new():
    magnet = await read()
    await reset_coil(magnet.coil, None)
    await magnet.sees(lead_a=5.0)
    assert magnet.alerts.latched == []


@virtual
async def test_an_operators_figure_holds_with_empty_leads_though_no_host_saw_the_switch_cool():
    magnet = await read("cold", 10.0, saved=UNKNOWN | {"switch_may_be_warm": True})
    await reset_coil(magnet.coil, 1.0)
    await magnet.sees()
    assert magnet.coil.field_t == 1
