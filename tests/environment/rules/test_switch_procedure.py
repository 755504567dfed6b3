"""The steps to a field and through the persistent switch, and the check that guards each."""

import asyncio
from unittest.mock import Mock

import pytest

from cell._errors import FaultError, Reason
from cell.environment._plant import Phase
from cell.environment._sequence import Sequence
from tests.support import virtual
from tests.support.fakes import Magnet, now, outcome

BELOW_ZERO = (
    "protect, ramp -2 at 2, hold, heat, ramp -2 at 1, hold, ramp -1 at 1, hold, cool, "
    "ramp 0 at 2, hold"
)
DISPUTED = {"state": "unknown", "lead_a": 0.0}


def begin(magnet, field_t, *, persist=True, check=lambda: None, **how):
    work = Sequence(magnet.coil, check, **how).run(field_t, persist=persist)
    return asyncio.create_task(outcome(work))


def with_phases(magnet):
    """Put each change of phase among the supply's calls."""
    do, last = magnet.supply.do, [None]

    async def noting(*call):
        if last != [magnet.coil.phase]:
            last[0] = magnet.coil.phase
            magnet.supply.calls.append(f"[{magnet.coil.phase.name.lower()}]")
        await do(*call)

    magnet.supply.do = noting


@virtual
async def test_a_persistent_field_is_changed_by_the_book():
    magnet = await Magnet("cold", 4.0).started()
    with_phases(magnet)
    assert await begin(magnet, 0.6) is None
    assert magnet.supply.took() == (
        "[stabilising], protect, [matching], ramp 4 at 2, hold, [heating], heat, ramp 4 at 1, "
        "hold, [ramping], ramp 6 at 1, hold, [stabilising], [heating], [cooling], cool, "
        "[zeroing], ramp 0 at 2, hold"
    )
    at, entry = magnet.supply.times, magnet.coil.record.entry
    assert at["ramp 4 at 2"] >= 20  # the switch may have been warm until the first reading
    assert at["heat"] - at["ramp 4 at 2"] >= 2 + 3
    assert at["ramp 6 at 1"] - at["heat"] >= 15
    assert at["cool"] - at["ramp 6 at 1"] >= 2 + 3 + 3
    assert at["ramp 0 at 2"] - at["cool"] >= 20
    assert (entry.state, magnet.memory.state["current_a"]) == ("persistent", pytest.approx(6))
    assert (magnet.coil.settled_t, magnet.coil.phase) == (0.6, Phase.READY)


@pytest.mark.parametrize(
    ("coil", "field_t", "how", "calls", "state"),
    [
        (("plain", 0), 0.2, {}, "protect, ramp 2 at 1, hold", "new"),
        (("plain", 2), 0.2, {}, "protect", "new"),
        (("plain", 2), 0, {}, "protect, ramp 0.08 at 1, hold, ramp 0 at 1, hold", "new"),
        (("plain", -2), 0.1, {}, "protect, ramp -0.08 at 1, hold, ramp 1 at 1, hold", "new"),
        (("plain", -0.1), 0, {}, "protect, ramp 0 at 1, hold", "new"),
        (("plain", 2), 0, {"protective": True}, "ramp 0 at 1, hold", "new"),
        (("cold", 0), 0.2, {"persist": False}, "protect, heat, ramp 2 at 1, hold", "driven"),
        (("cold", -2), -0.1, {}, BELOW_ZERO, "persistent"),
        (("cold", 2), 0.2, {}, "protect", "persistent"),
        (("warm", 0), 0, {}, "protect, cool", "persistent"),
        (("warm", 1), 0.2, {"persist": False}, "protect, ramp 2 at 1, hold", "driven"),
    ],
)
@virtual
async def test_only_the_steps_that_are_needed_are_taken(coil, field_t, how, calls, state):
    magnet = await Magnet(*coil).started()
    assert await begin(magnet, field_t, **how) is None
    assert (magnet.supply.took(), magnet.coil.record.entry.state) == (calls, state)
    if coil[0] == "plain":
        assert now() < 12 + 3 * calls.count("ramp") - 9 * (not calls.count("ramp"))
    elif calls == "protect":
        assert 12 <= now() < 15  # for a heater that was switched just before
    elif "cool" in calls:
        assert magnet.supply.times["cool"] >= 15


@virtual
async def test_a_field_is_settled_only_after_its_dwell():
    magnet = await Magnet().started()
    magnet.coil.settled_t, going = 0.0, begin(magnet, 0.2)
    await asyncio.sleep(0.1)
    assert magnet.coil.settled_t is None
    await going
    assert now() - magnet.supply.times["hold"] == 3
    assert magnet.supply.times["ramp 2 at 1"] == 3  # with no switch, nothing to steady first


@virtual
async def test_a_field_that_moves_in_its_dwell_is_a_fault():
    magnet = await Magnet().started()
    going = begin(magnet, 0.2)
    await magnet.until("hold")
    magnet.supply.lead_a = 1.9
    assert await going == "magnet-moved"


@virtual
async def test_a_ramp_that_is_found_is_held_and_left_to_settle_first():
    magnet = await Magnet("warm", 5.0).started()
    await asyncio.sleep(20)
    await magnet.coil.ramp(Mock(end_a=0.0, rate_a_per_s=0.001), Mock(), protective=True)
    magnet.supply.took()
    assert await begin(magnet, 0.5, persist=False, protective=True) is None
    assert (magnet.supply.took(), now() - magnet.supply.times["hold"]) == ("hold", 3)


@virtual
async def test_the_record_is_on_the_disk_before_the_heater_goes_on_and_before_the_coil_moves():
    magnet = await Magnet("cold", 0.0, saved={}).started()
    begin(magnet, 0.2)
    await magnet.until("heat")
    assert magnet.memory.state["state"] == "persistent"
    await magnet.until("ramp")
    assert magnet.memory.state["state"] == "driven"


@virtual
async def test_leads_that_were_left_up_behind_a_cold_switch_are_zeroed():
    magnet = Magnet("cold", -4.0)
    magnet.supply.lead_a = -4.0
    assert await begin(await magnet.started(), -0.4) is None
    assert magnet.supply.took() == "protect, ramp 0 at 2, hold"


async def just_before(call, magnet, **shown):
    """Change what the supply shows in the very reading that precedes the switching."""
    phase = {"heat": Phase.HEATING, "cool": Phase.COOLING}[call]
    read = magnet.supply.read

    async def changed():
        if magnet.coil.phase is phase:
            magnet.supply.shows = shown
        return await read()

    magnet.supply.read = changed
    return await magnet.started()


@pytest.mark.parametrize(
    ("call", "shown", "code"),
    [
        ("heat", {"lead_a": -0.1}, "leads-mismatched"),
        ("heat", {"activity": "ramping"}, "leads-mismatched"),
        ("heat", {"warning": "hot"}, "magnet-fault"),
        ("heat", {"heater_on": True}, "magnet-stalled"),
        ("cool", {"lead_a": 0.1}, "magnet-moved"),
        ("cool", {"activity": "ramping"}, "magnet-moved"),
        ("cool", {"warning": "hot"}, "magnet-fault"),
    ],
)
@virtual
async def test_the_heater_is_switched_only_on_a_last_reading_of_matched_resting_leads(
    call, shown, code
):
    magnet = await just_before(call, Magnet("cold" if call == "heat" else "warm"), **shown)
    magnet.supply.top_rate, magnet.supply.follows = 0.0, True
    assert await begin(magnet, 0.2 * (call == "heat")) == code
    assert (call in magnet.supply.calls, magnet.alerts.latched) == (False, [code])


@pytest.mark.parametrize(
    ("shown", "within_s"), [({"switching": True}, 140), ({"heater_on": False, "stored_a": 1.0}, 20)]
)
@virtual
async def test_a_switch_that_the_supply_does_not_confirm_is_not_ramped_through(shown, within_s):
    magnet = await Magnet("cold", 1.0).started()
    going = begin(magnet, 0.2)
    await magnet.until("heat")
    magnet.supply.shows = shown
    assert await going == "switch-fault"
    assert now() - magnet.supply.times["heat"] < within_s
    assert "ramp 2 at 1" not in magnet.supply.calls
    assert ("ramp 1 at 1" in magnet.supply.calls) == ("switching" not in shown)


@virtual
async def test_a_switch_that_is_warm_with_its_heater_off_stops_the_leads():
    magnet = await Magnet("cold", 20.0).started()
    magnet.supply.follows = True
    assert await begin(magnet, 0) == "switch-fault"
    assert magnet.supply.took() == "protect, ramp 20 at 2, hold"
    assert magnet.coil.record.entry.state == "unknown"


@virtual
async def test_a_switch_that_is_cold_with_its_heater_on_gets_its_leads_back():
    magnet = await Magnet("warm", 1.0).started()
    magnet.supply.follows = False
    assert await begin(magnet, 2) == "switch-fault"
    assert magnet.supply.took() == "protect, ramp 20 at 1, hold, ramp 1 at 1"
    assert (magnet.supply.lead_a, magnet.coil.record.entry.state) == (1, "unknown")


@pytest.mark.parametrize("switch", ["plain", "cold"])
@virtual
async def test_a_ramp_with_no_voltage_is_sound_where_no_warm_switch_is_expected(switch):
    magnet = await Magnet(switch, 12.0).started()
    magnet.supply.follows = False
    if switch == "cold":
        magnet.supply.lead_a = 12.0
        magnet.coil.checks.forget_rest()
    assert await begin(magnet, 0 if switch == "plain" else 1.2) is None


@pytest.mark.parametrize(
    ("top_rate", "shown", "code"),
    [
        (0.0, {}, "magnet-stalled"),
        (0.1, {}, None),
        (None, {"activity": "ramping"}, "magnet-stalled"),
    ],
)
@virtual
async def test_a_ramp_stalls_unless_it_keeps_the_rate_that_the_supply_allows(top_rate, shown, code):
    magnet = await Magnet().started()
    magnet.supply.top_rate, going = top_rate, begin(magnet, 0.3)
    await magnet.until("ramp")
    magnet.supply.shows = shown
    assert (await going, magnet.supply.took()) == (code, "protect, ramp 3 at 1, hold")


@virtual
async def test_a_supply_that_rests_short_of_its_target_has_not_arrived():
    magnet = await Magnet().started()
    going = begin(magnet, -0.3)
    await magnet.until("ramp")
    magnet.supply.go(-1.0)
    magnet.supply.shows = {"target_a": None}
    assert await going == "magnet-stalled"


@pytest.mark.parametrize("shown", [{"voltage_v": 0.2}, {"activity": "ramping"}])
@virtual
async def test_the_switch_waits_for_three_steady_readings_in_a_row(shown):
    magnet = await Magnet("warm").started()
    going, read = begin(magnet, 0), magnet.supply.read

    async def wavering():
        magnet.supply.shows = shown if round(now()) % 3 == 0 and now() > 5 else {}
        return await read()

    magnet.supply.read = wavering
    assert (await going, magnet.supply.took()) == ("magnet-voltage", "protect")


@pytest.mark.parametrize("switch", ["plain", "warm"])
@virtual
async def test_a_ramp_pauses_for_a_warm_coil_and_goes_on_when_it_has_cooled(switch):
    magnet = await Magnet(switch, kelvin=4).started()
    going = begin(magnet, 0.5, persist=False)
    await magnet.until("ramp")
    magnet.thermometer.take(5.5)
    await asyncio.sleep(2.5)
    assert magnet.coil.phase is Phase.RAMPING  # until the supply is steady
    await asyncio.sleep(10)
    assert (magnet.supply.took(), magnet.coil.phase) == ("protect, ramp 5 at 1, hold", Phase.PAUSED)
    magnet.thermometer.take(4)
    assert (await going, magnet.supply.took()) == (None, "ramp 5 at 1, hold")


@virtual
async def test_a_pause_holds_no_ramp_that_a_person_may_have_turned_into_a_way_down():
    magnet = await Magnet("plain", 9.0, kelvin=4).started()
    magnet.supply.shows = {"target_a": None}
    going = begin(magnet, 0.4)
    await magnet.until("ramp")
    magnet.thermometer.take(5.5)
    assert (await going, magnet.supply.took()) == (None, "protect, ramp 4 at 1, hold")


@virtual
async def test_the_leads_alone_do_not_pause_for_a_warm_coil():
    magnet = Magnet("cold", 4.0, kelvin=5.5)
    magnet.supply.lead_a = 4.0
    assert await begin(await magnet.started(), 0.4) is None
    assert magnet.supply.lead_a == 0


@pytest.mark.parametrize(("kelvin", "after_s"), [(7, 0), (5.5, 20), (20, 20)])
@virtual
async def test_no_ramp_begins_on_a_coil_that_is_hot_or_stays_warm(monkeypatch, kelvin, after_s):
    monkeypatch.setattr("cell.environment._sequence._COOL_DOWN_S", 20)
    magnet = await Magnet("plain", 1.0, kelvin=kelvin).started()
    assert (await begin(magnet, 0.5), magnet.supply.took()) == ("coil-hot", "protect")
    assert after_s < now() < after_s + 5


@virtual
async def test_no_switch_is_heated_while_a_quench_is_suspected():
    magnet = await Magnet("cold", 1.0, kelvin=20).started()
    begin(magnet, 0, protective=True)
    await asyncio.sleep(60)
    assert magnet.supply.took() == "ramp 1 at 2, hold"


@pytest.mark.parametrize(
    ("protective", "code", "within_s"), [(False, "coil-record", 45), (True, None, 45)]
)
@pytest.mark.parametrize("disk", ["full", "hung"])
@virtual
async def test_only_a_protective_ramp_goes_on_with_no_disk(protective, code, within_s, disk):
    magnet = await Magnet("warm").started()
    magnet.memory.full = True
    if disk == "hung":
        magnet.memory.save = lambda state: asyncio.sleep(1e6)
    assert await begin(magnet, 0, protective=protective) == code
    assert ("cool" in magnet.supply.calls, now() < within_s) == (protective, True)
    assert magnet.coil.record.entry.state == ("persistent" if protective else "driven")
    assert protective or disk == "full" or now() > 35


@virtual
async def test_what_went_wrong_while_the_disk_hung_keeps_an_old_entry_out_of_the_record():
    magnet = await Magnet("warm").started()

    async def save(state):
        magnet.supply.shows = {"quenched": True}
        await asyncio.sleep(1e6)

    magnet.memory.save = save
    assert await begin(magnet, 0, protective=True) == "quench"
    assert magnet.coil.record.entry.state != "persistent"


@pytest.mark.parametrize(
    ("shown", "code", "stops_protective"),
    [
        ({"warning": "hot"}, "magnet-fault", False),
        ({"activity": "clamped"}, "magnet-clamped", True),
        ({"activity": "running down"}, "magnet-run-down", True),
        ({"quenched": True}, "quench", True),
        ({"activity": "ramping", "target_a": 9.0}, "magnet-moved", True),
        ({"stored_a": 3.0}, "persistent-disputed", True),
    ],
)
@pytest.mark.parametrize("protective", [True, False])
@virtual
async def test_a_protective_sequence_stops_only_for_a_supply_that_is_out_of_its_hands(
    shown, code, stops_protective, protective
):
    magnet = await Magnet("cold", 1.0).started()
    magnet.supply.shows, magnet.alerts.check = shown, Mock()  # the reading alone must do
    stops = stops_protective or not protective
    assert await begin(magnet, 0.1, protective=protective) == (code if stops else None)
    assert (now() < 2) == stops


@virtual
async def test_a_latched_fault_or_the_callers_check_ends_a_sequence():
    magnet = await Magnet().started()
    assert await begin(magnet, 1, check=Mock(side_effect=FaultError("mine", ""))) == "mine"
    magnet.alerts.fault(Reason("latched", ""))
    assert (await begin(magnet, 1), magnet.supply.took()) == ("latched", "")


@pytest.mark.parametrize(
    ("switch", "follows", "calls", "wait_s"),
    [
        ("warm", True, "hold, ramp 0 at 1, hold", 15),
        ("cold", True, "hold, ramp 0 at 1, hold, ramp 0 at 2, hold", 20),
        ("cold", False, "hold, ramp 0 at 1, hold, ramp 0 at 2, hold", 20),
    ],
)
@virtual
async def test_the_leads_of_a_disputed_coil_go_down_at_the_coils_rate(
    switch, follows, calls, wait_s
):
    magnet = Magnet(switch, 5.0, saved=DISPUTED)
    magnet.supply.lead_a, magnet.supply.follows = 5.0, follows
    with_phases(await magnet.started())
    await Sequence(magnet.coil, Mock(), protective=True).lower_leads()
    assert (magnet.supply.took(), magnet.coil.phase) == (f"[zeroing], {calls}", Phase.READY)
    assert magnet.supply.times["ramp 0 at 1"] == wait_s + 3


@virtual
async def test_disputed_leads_stop_if_the_heated_switch_proves_cold():
    magnet = await Magnet("warm", 9.0, saved=DISPUTED).started()
    magnet.supply.follows = False
    lowering = Sequence(magnet.coil, Mock(), protective=True).lower_leads()
    assert await outcome(lowering) == "switch-fault"


@virtual
async def test_disputed_leads_are_left_to_a_supply_that_has_quenched():
    magnet = await Magnet("warm", 9.0, saved=DISPUTED).started()
    magnet.supply.shows = {"quenched": True}
    lowering = Sequence(magnet.coil, Mock(), protective=True).lower_leads()
    assert (await outcome(lowering), magnet.supply.took()) == ("quench", "")


@virtual
async def test_a_dispute_that_begins_between_two_readings_ends_the_sequence():
    magnet = await Magnet("cold", 1.0).started()
    await asyncio.sleep(15)
    going = begin(magnet, 0, check=magnet.coil.record.lose_track, protective=True)
    assert (await going, magnet.supply.took()) == ("persistent-disputed", "")


@virtual
async def test_a_persistent_current_is_not_confirmed_anew_before_the_switch_has_opened():
    saved = {"state": "persistent", "current_a": 1.0, "confirmed": "then"}
    magnet = await Magnet("cold", 1.0, saved=saved).started()
    begin(magnet, 0.2)
    await magnet.until("heat")
    assert magnet.coil.record.entry.confirmed == "then"
