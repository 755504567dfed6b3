"""What a series of readings proves about the coil, its supply and its switch."""

import asyncio
import math

import pytest

from cell.environment._coil_record import CoilRecord, Entry, coil_may_be_energised
from cell.environment._coil_thermometer import CoilThermometer, Quench
from cell.environment._limits import Leg
from cell.environment._ramp_checks import Coupling, Stall
from cell.environment._ramp_origin import Heading, RampOrigin, heading
from cell.environment._supply_checks import SupplyChecks
from cell.settings import CoilInterlock
from tests.support import virtual
from tests.support.fakes import Hands, Heard, magnet_settings, memory_of, reading

PLAIN, SWITCHED = magnet_settings(), magnet_settings(switch=True)
UP, DOWN = Heading.UP, Heading.DOWN
PERSISTENT = {"state": "persistent", "current_a": 10.0}


def ramping(lead_a, target_a=None, **more):
    return reading(lead_a, "ramping", target_a=target_a, **more)


def cold(lead_a=0.0, activity="holding", stored_a=10.0, **more):
    return reading(lead_a, activity, heater_on=False, stored_a=stored_a, **more)


# The thermometer


def thermometer_after(*kelvins):
    """A reading each second. A pair is a pause in seconds, and the reading after it."""
    clock, alerts = Hands(), Heard()
    interlock = CoilInterlock(sensor="D", pause_above=5, ramp_down_above=6)
    thermometer = CoilThermometer(interlock, clock, alerts)
    for each in kelvins:
        seconds, kelvin = each if isinstance(each, tuple) else (1, each)
        clock.time += seconds
        thermometer.take(kelvin)
    return thermometer, alerts


@pytest.mark.parametrize(
    ("kelvins", "hot", "too_warm", "alarms"),
    [
        ([], False, True, 0),
        ([4.9], False, False, 0),
        ([4.9, None], False, True, 0),
        ([5.1, 4.9, 5.1], False, True, 1),
        ([5.1, 4.9], False, True, 1),
        ([5.1, 4.7], False, False, 1),
        ([5.1, 4.7, 5.1], False, True, 2),
        ([6.1], True, True, 1),
    ],
)
def test_a_warm_coil_must_cool_a_little_further_before_it_is_cold(kelvins, hot, too_warm, alarms):
    thermometer, alerts = thermometer_after(*kelvins)
    assert (thermometer.hot, thermometer.too_warm, len(alerts.alarms)) == (hot, too_warm, alarms)


@pytest.mark.parametrize("kelvin", [0.9, math.nan])
def test_an_impossible_reading_is_a_broken_sensor(kelvin):
    thermometer, _ = thermometer_after(kelvin)
    assert (thermometer.kelvin, thermometer.fault) == (None, "reads below 1 K")
    assert "no reading" in thermometer.describe()


@pytest.mark.parametrize(
    ("kelvins", "quench"),
    [
        ([4.2, 4.2, 5.0, 5.0], Quench("jumped from 4.2 K to 5.0 K", "at 0002")),
        ([4.2, 4.5, 4.8, 4.8], Quench("jumped from 4.2 K to 4.8 K", "at 0001")),
        ([4.2, 5.0, None], Quench("jumped from 4.2 K to 5.0 K", "at 0001")),
        ([4.2, 5.0, 5.0, 20, 20], Quench("jumped from 4.2 K to 5.0 K", "at 0001")),
        ([4.2, (10, 5.5), 5.5], Quench("jumped from 4.2 K to 5.5 K", "at 0001")),
        ([13, 13], Quench("reads 13.0 K")),
        ([9, 8.7, 8.4, 8.3], Quench("falls from 9.0 K")),
        ([4.2, (900, 9), 8.4, 8.3], Quench("falls from 9.0 K")),
        ([4.2, 5.0, 4.2, 4.2], None),
        ([4.2, (10, 5.0), 5.0], None),
        ([4.2, (6, 4.2), (6, 5.0), 4.2], None),
        ([4.2, (6, 4.4), (1, 4.89), 4.89], None),
        ([5.9, 5.3, 5.3], None),
        ([9, (20, 9.9), 9.3, 9.3], None),
        ([9, 5.9, (20, 6.1), 6.1], None),
        ([9, (40, 8), 8], None),
        ([(40, 5.5), (40, 5.9), 5.3, 5.3], None),
        ([4.2, (900, 9), (900, 5), 5], None),
    ],
)
def test_a_quench_is_a_jump_or_a_fall_that_the_next_reading_bears_out(kelvins, quench):
    thermometer, _ = thermometer_after(*kelvins)
    assert thermometer.suspects_quench == bool(quench)
    assert [thermometer.pop_quench(), thermometer.pop_quench()] == [quench, None]


def test_one_high_reading_is_a_suspicion_and_no_quench_yet():
    thermometer, _ = thermometer_after(4.2, 5.0)
    assert (thermometer.suspects_quench, thermometer.pop_quench()) == (True, None)
    assert thermometer.describe() == "the coil is at 5.00 K"


@pytest.mark.parametrize("kelvins", [(4.2, 5.0, 5.0), (9, 8.4, 8.3)])
def test_a_quench_is_found_once(kelvins):
    thermometer, _ = thermometer_after(*kelvins)
    assert thermometer.pop_quench()
    for _ in range(3):
        thermometer.take(kelvins[-1])
        assert not thermometer.suspects_quench


# The record


@pytest.mark.parametrize(
    ("saved", "seen", "coil_a"),
    [
        ({"state": "unknown"}, reading(3.0, heater_on=True), None),
        (PERSISTENT, reading(3.0, heater_on=True), 3.0),
        ({"state": "driven"}, cold(stored_a=0.0), None),
        ({}, cold(stored_a=0.0), 0.0),
        ({}, cold(stored_a=None), None),
        ({"state": "persistent"}, cold(stored_a=None), 0.0),
        (PERSISTENT, cold(stored_a=None), None),
        (PERSISTENT | {"vouched": True}, cold(stored_a=None), 10.0),
        (PERSISTENT, cold(stored_a=10.04), 10.04),
        (PERSISTENT, cold(stored_a=10.06), None),
        (PERSISTENT | {"overruled_a": 4.0}, cold(stored_a=4.0), 10.0),
        (PERSISTENT | {"overruled_a": 4.0}, cold(stored_a=5.0), None),
        (PERSISTENT | {"current_a": "garbled"}, cold(stored_a=0.0), None),
    ],
)
def test_behind_a_cold_switch_only_two_memories_that_agree_are_believed(saved, seen, coil_a):
    assert CoilRecord(SWITCHED, memory_of(**saved)).coil_a(seen) == coil_a
    assert CoilRecord(PLAIN, memory_of(**saved)).coil_a(seen) == seen.lead_a


@pytest.mark.parametrize(
    ("magnet", "saved", "most_a", "energised"),
    [
        (SWITCHED, {}, 0, False),
        (SWITCHED, {"state": "driven"}, 100, True),
        (SWITCHED, {"state": "driven", "lead_a": -3, "ramp_to_a": 2}, 3, True),
        (SWITCHED, {"state": "persistent", "current_a": -7}, 7, True),
        (SWITCHED, {"state": "unknown", "lead_a": 0}, 0, True),
        (PLAIN, {"state": "unknown", "lead_a": 0}, 0, False),
    ],
)
def test_with_no_word_from_the_supply_the_record_gives_the_worst_case(
    magnet, saved, most_a, energised
):
    assert CoilRecord(magnet, memory_of(**saved)).most_a == most_a
    assert coil_may_be_energised(magnet, memory_of(**saved)) is energised
    assert coil_may_be_energised(None, memory_of(**saved)) is False


def test_each_change_of_the_record_reaches_the_next_host_and_no_other_write_is_made():
    record = CoilRecord(SWITCHED, memory := memory_of(**PERSISTENT, confirmed="then"))
    record.note(must_empty=True)
    assert CoilRecord(SWITCHED, memory).orders.must_empty
    record.lose_track()
    assert CoilRecord(SWITCHED, memory).entry == Entry(
        state="unknown", current_a=10, confirmed="then"
    )
    memory.state = None
    record.note(must_empty=True)
    assert memory.state is None


@pytest.mark.parametrize(("meanwhile", "left"), [(False, "persistent"), (True, "unknown")])
@virtual
async def test_a_save_that_fails_is_undone_unless_something_newer_is_known(meanwhile, left):
    record = CoilRecord(SWITCHED, memory := memory_of())
    await record.save(Entry(**PERSISTENT))
    assert memory.state["current_a"] == 10
    memory.full = True
    if meanwhile:
        asyncio.get_running_loop().call_soon(record.lose_track)
    with pytest.raises(OSError, match="no space"):
        await record.save(Entry(state="driven"))
    assert record.entry.state == left


@pytest.mark.parametrize(("stored_a", "words"), [(None, "none"), (3.0, "0.3000 T")])
def test_a_dispute_gives_both_figures(stored_a, words):
    message = (
        CoilRecord(SWITCHED, memory_of(**PERSISTENT)).dispute(cold(0, stored_a=stored_a)).message
    )
    assert f"recorded 1.0000 T, and the supply remembers {words};" in message


# Whose ramp it is


@pytest.mark.parametrize(
    ("from_a", "to_a", "found"),
    [(5, 5.01, None), (5, 6, UP), (5, 4, DOWN), (-5, 9, DOWN), (-5, -6, UP), (0.01, -5, UP)],
)
def test_a_ramp_heads_down_until_it_has_passed_zero(from_a, to_a, found):
    assert heading(from_a, to_a, 0.04) is found


def origin_after(*steps, followed=False, **saved):
    """A step is a reading, the two ends of a ramp that the cell begins, or a method's name."""
    record = CoilRecord(PLAIN, memory_of(state="new", **saved))
    origin = RampOrigin(record, PLAIN.band_a)
    for step in steps:
        if isinstance(step, tuple):
            origin.begin(*step[:2], protective="protective" in step)
        elif step == "stopping":
            origin.stopping()
        elif step == "end":
            origin.end(10.0)
        else:
            origin.take(step, followed=followed)
    return origin, record


@pytest.mark.parametrize(
    ("steps", "foreign", "end_a", "may_hold"),
    [
        ([(10, 20), ramping(11, 20)], None, 20, True),
        ([(10, 20), ramping(11)], None, 20, True),
        ([(10, 5), ramping(9, 5)], None, 5, True),
        ([(10, 5), ramping(9)], None, 5, False),
        ([(-10, -5), ramping(-9)], None, -5, False),
        ([(-10, -20), ramping(-11)], None, -20, True),
        ([(10, 20, "protective"), ramping(11, 20)], None, 20, False),
        ([(10, 20), ramping(11, 0)], DOWN, None, False),
        ([(10, 20), ramping(11, 30)], UP, None, True),
        ([(10, 20), ramping(9)], DOWN, None, False),
        ([(10, 20), ramping(15), ramping(14)], DOWN, None, False),
        ([reading(15), (10, 20), ramping(11)], None, 20, True),
        ([(10, 20), "stopping", ramping(11, 11.5)], None, 20, True),
        ([(10, 20), "stopping", ramping(11, 0)], DOWN, None, False),
        ([(20, 0), ramping(11), "stopping", "end", ramping(10)], None, None, False),
        (["stopping", (10, 20), ramping(11, 30)], UP, None, True),
        ([(10, 20), ramping(11, 20, quenched=True)], None, None, False),
        ([(10, 20), reading(11, "running down")], None, None, False),
        ([(10, 20), reading(20)], None, None, False),
        ([(10, 20), reading(0)], None, None, False),
        ([ramping(10)], None, None, False),
        ([ramping(10), ramping(11)], UP, None, True),
        ([ramping(10), ramping(11), ramping(10.5)], DOWN, None, False),
        ([ramping(10), ramping(9), *[ramping(9)] * 30], DOWN, None, False),
        ([ramping(10), ramping(9), reading(9)], None, None, False),
        ([ramping(10), ramping(9, quenched=True)], None, None, False),
        ([ramping(10, 20, heater_on=False)], UP, None, False),
        ([ramping(10)] * 19, None, None, False),
        ([ramping(10)] * 20, UP, None, True),
        ([reading(10), reading(5)], None, None, False),
    ],
)
def test_only_the_cells_own_ramp_or_a_rising_one_may_be_held(steps, foreign, end_a, may_hold):
    origin, _ = origin_after(*steps)
    assert (origin.foreign, origin.end_a, origin.may_hold(steps[-1])) == (foreign, end_a, may_hold)


@pytest.mark.parametrize(("end_a", "may_hold"), [(20, True), (5, False)])
def test_a_dead_hosts_ramp_is_held_only_if_it_rises(end_a, may_hold):
    origin, _ = origin_after(seen := ramping(10, end_a), ramp_to_a=end_a)
    assert (origin.end_a, origin.may_hold(seen)) == (end_a, may_hold)


@pytest.mark.parametrize(
    ("steps", "foreign", "end_a"),
    [
        ([(10, 20), reading(20)], None, 20),
        ([(10, 20), reading(0)], DOWN, None),
        ([(10, 20), reading(0, "clamped")], None, None),
        ([reading(10), reading(0)], None, None),
    ],
)
def test_a_sequence_learns_that_its_ramp_came_to_rest_elsewhere(steps, foreign, end_a):
    origin, _ = origin_after(*steps, followed=True)
    assert (origin.foreign, origin.end_a) == (foreign, end_a)


@pytest.mark.parametrize(
    ("steps", "lead_a"),
    [
        ([reading(3)], 3),
        ([reading(3), reading(3.01)], 3),
        ([reading(3), reading(4)], 4),
        ([reading(3), ramping(4)], 3),
    ],
)
def test_the_record_follows_where_the_leads_rest(steps, lead_a):
    assert origin_after(*steps)[1].orders.lead_a == lead_a


@pytest.mark.parametrize(("heater_on", "foreign"), [(None, DOWN), (True, DOWN), (False, None)])
def test_an_outage_may_hide_a_persons_whole_ramp_of_a_driven_coil(heater_on, foreign):
    origin, _ = origin_after(reading(10, heater_on=heater_on))
    origin.take(reading(0, heater_on=heater_on), followed=False, was_away=True)
    assert origin.foreign is foreign


def test_a_dead_hosts_ramp_to_another_target_is_somebody_elses():
    assert origin_after(ramping(10, 5), ramp_to_a=20)[0].foreign is DOWN


def test_a_ramp_that_has_ended_is_no_longer_protective():
    assert not origin_after((20, 0, "protective"), "end")[0].protective


# The supply


def codes(*steps, magnet=PLAIN, saved=None, **always):
    """A step is a reading, or one with changes to how it is judged."""
    checks = SupplyChecks(magnet, CoilRecord(magnet, memory_of(**saved or {})))
    before, found = None, []
    for step in steps:
        if step == "forget":
            checks.forget_rest()
            continue
        seen, how = step if isinstance(step, tuple) else (step, {})
        how = {"foreign": None, "busy": False, "was_away": False} | always | how
        problem, before = checks.judge(before, seen, **how), seen
        found.append(problem and problem.code.removeprefix("magnet-"))
    return found


AWAY, BUSY = {"was_away": True}, {"busy": True}
CLAMPED = reading(0, "clamped")


@pytest.mark.parametrize(
    ("steps", "last"),
    [
        ([reading(quenched=True, fault="x")], "quench"),
        ([(ramping(5), {"foreign": DOWN})], "lowered"),
        ([(ramping(5), {"foreign": UP})], None),
        ([reading(5, "running down")], "run-down"),
        ([reading(fault="x")], "fault"),
        ([reading(warning="x")], "fault"),
        ([CLAMPED], "clamped"),
        ([(CLAMPED, AWAY)], "restarted"),
        ([(CLAMPED, AWAY), CLAMPED], "restarted"),
        ([(CLAMPED, AWAY), reading(), CLAMPED], "clamped"),
        ([(reading(), AWAY | BUSY)], None),
        ([ramping(0, 0.0), (CLAMPED, AWAY)], "clamped"),
        ([reading(-5), (CLAMPED, AWAY)], "clamped"),
        ([(reading(-5, "clamped"), AWAY)], "clamped"),
        ([reading(5), reading(5), reading(4.7)], "moved"),
        ([reading(0, "running down", restarted=True)], "restarted"),
        ([reading(restarted=True)], None),
        ([(reading(restarted=True), BUSY)], "restarted"),
        ([reading(voltage_v=-5.6)] * 2, None),
        ([reading(voltage_v=-5.6)] * 3, "voltage"),
        ([reading(voltage_v=v) for v in (6, 6, 5.4, 6)], None),
        ([reading(5), reading(5), reading(5.19)], None),
        ([reading(5), reading(5), reading(5.3)], "moved"),
        ([reading(5), reading(5), reading(6), reading(6)], None),
        ([reading(5), reading(5), "forget", reading(6)], None),
        ([reading(4), reading(5), reading(6)], None),
        ([ramping(5), reading(5), reading(6)], None),
        ([reading(5), (reading(5), BUSY), reading(6)], None),
        ([reading(5), reading(5), (ramping(4), {"foreign": DOWN}), reading(3)], None),
    ],
)
def test_what_is_wrong_with_a_supply(steps, last):
    assert codes(*steps)[-1] == last


@pytest.mark.parametrize(
    ("steps", "last"),
    [
        ([cold()], None),
        ([cold(stored_a=3.0)], "persistent-disputed"),
        ([cold(0, "clamped", restarted=True)], "restarted"),
        ([cold(0, "clamped", 3.0, restarted=True)], "clamped"),
        ([(cold(3, "ramping"), {"foreign": UP})], "moved"),
        ([cold(10), cold(10), cold(0, restarted=True)], None),
    ],
)
def test_what_is_wrong_with_the_supply_of_a_persistent_coil(steps, last):
    assert codes(*steps, magnet=SWITCHED, saved=PERSISTENT)[-1] == last


# A leg of a ramp


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("every_s", "moves_until_s", "stalls_at_s"),
    [(1, 0, 20), (10, 0, 50), (1, 20, 40), (10, 50, 100)],
)
def test_a_stall_takes_both_time_and_readings_and_is_judged_on_recent_progress(
    sign, every_s, moves_until_s, stalls_at_s
):
    stall = Stall(Leg(100 * sign, 1.0), reading(), 0)
    times = range(every_s, 200, every_s)
    stalled = (t for t in times if stall.judge(ramping(sign * min(t, moves_until_s)), t))
    assert next(stalled) == stalls_at_s


@pytest.mark.parametrize(
    ("steps", "is_cold", "coil_a"),
    [
        ([ramping(a) for a in (1, 2)], False, 0),
        ([ramping(a) for a in (1, 2, 3)], True, 0),
        ([ramping(a) for a in (-1, -2, -3)], True, 0),
        ([ramping(1)] * 5, False, 0),
        ([reading(a) for a in (1, 2, 3)], False, 0),
        ([ramping(-1), ramping(-2), ramping(-3, voltage_v=-1.0), ramping(-4)], False, -3),
    ],
)
def test_three_steps_of_current_with_no_voltage_show_a_cold_switch(steps, is_cold, coil_a):
    coupling = Coupling(SWITCHED, Leg(10, 1.0), reading())
    assert ([*map(coupling.switch_is_cold, steps)][-1], coupling.coil_a) == (is_cold, coil_a)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("volts", "is_warm"), [(1.0, False), (2.0, True)])
def test_more_voltage_than_the_leads_explain_shows_a_warm_switch(sign, volts, is_warm):
    coupling = Coupling(SWITCHED, Leg(60 * sign, 2.0), reading())
    assert coupling.switch_is_warm(ramping(50 * sign, voltage_v=volts * sign)) == is_warm
