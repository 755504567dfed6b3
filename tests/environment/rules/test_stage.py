"""What cuts a stage's heater, and what a cryostat or a plate is told in trouble."""

import asyncio
import itertools
import math
from dataclasses import replace
from unittest.mock import Mock

import pytest

from cell._errors import FaultError, Reason
from cell.environment._cryostat import Cryostat
from cell.environment._plate import HotPlate, platinum_k
from cell.environment._trends import Frozen, Runaway, Window
from cell.settings import ThermalSettings
from firmware_bridge import IdentityError, InstrumentError, LinkError
from firmware_bridge._internal import Clock
from tests.support import virtual
from tests.support.fakes import (
    CRYOSTAT,
    PLATE,
    Controller,
    Heard,
    Heater,
    Magnet,
    outcome,
)

THERMAL = ThermalSettings(**CRYOSTAT | {"protection": {"period": 20}})
SHIELD = {"shield": {"p": 1, "i": 1, "range": 1, "maximum": 200}}


# Trends


def test_a_window_is_thinned_and_keeps_its_span_or_five_readings():
    for times, kept in (
        (range(300), range(238, 300, 2)),
        (range(0, 900, 100), range(400, 900, 100)),
    ):
        window = Window(60)
        for time in times:
            window.add(time, 0.0)
        assert [time for time, _ in window.points] == list(kept)


def first_problem(readings, every_s=1):
    """Each reading is a temperature, a setpoint and the heater's share."""
    runaway = Runaway(THERMAL)
    for number, values in enumerate(readings):
        if problem := runaway.judge(number * every_s, *values):
            return problem.code, number * every_s
    return None


def rising(step_k, setpoint_k, fraction, count=60):
    return [(100 + step_k * n, setpoint_k, fraction) for n in range(count)]


@pytest.mark.parametrize(
    ("readings", "every_s", "found"),
    [
        (rising(0.05, 200, 1.0), 1, ("no-rise", 20)),
        (rising(0.05, 200, 1.0), 10, ("no-rise", 40)),
        (rising(0.2, 200, 1.0), 1, None),
        (rising(0, 200, 0.8), 1, None),
        (rising(0, 101, 1.0), 1, None),
        ([*rising(0, 200, 1.0, 15), (100, 200, 0.5)] * 3, 1, None),
        (rising(0.3, None, 0.0), 1, ("runaway", 7)),
        (rising(0.3, None, 1.0), 1, ("runaway", 7)),
        (rising(3, None, 0.0), 1, ("runaway", 4)),
        (rising(0.3, 50, 0.0), 1, ("runaway", 7)),
        (rising(0.05, None, 0.0), 1, None),
        (rising(0.3, 50, 0.1), 1, None),
        (rising(0.3, 200, 0.0), 1, None),
        ([(100, 100, 0.5), *rising(0.3, None, 0.0)], 1, ("runaway", 17)),
        ([*[(90, None, 0.0)] * 5, (95, 100, 0.5), *rising(0, None, 0.0)], 1, None),
    ],
)
def test_a_heater_must_move_the_stage_and_only_a_heater_may(readings, every_s, found):
    assert first_problem(readings, every_s) == found


def frozen_at(values, witnesses=(), every_s=1.0):
    """The numbers of the readings that are called stale."""
    frozen, witnesses = Frozen(THERMAL), itertools.chain(witnesses, itertools.repeat(9.0))
    return [n for n, k in enumerate(values) if frozen.judge(n * every_s, k, next(witnesses))]


NOISE = [100.0, 100.001, *[100.01, 99.99] * 4]


@pytest.mark.parametrize(
    ("values", "witnesses", "every_s", "stale"),
    [
        ([100] * 50, [], 1, []),
        ([100] * 40, [20] * 10, 1, [38, 39]),
        ([100 + n // 2 / 100 - n % 2 / 1000 for n in range(20)] + [101] * 40, [], 1, []),
        ([100] * 42, [0] * 10, 1, [38, 39, 40, 41]),
        ([100] * 62, [0] * 10, 0.1, [59, 60, 61]),
        ([100] * 40 + [101] * 5, [0] * 10, 1, [38, 39]),
        ([100] * 41, [0] * 10 + [9] * 29 + [0] * 2, 1, [38, 39, 40]),
        ([100] * 20 + [101] * 40, [0] * 20, 1, []),
        (NOISE + [100] * 31, [], 1, [39, 40]),
        (NOISE[:6] + [100] * 40, [], 1, []),
        (NOISE[:7] + [100] * 30, [], 1, [36]),
        ([100.0, 100.001] * 9 + [100] * 40, [], 1, []),
        ([100, 100.001, *range(101, 120)] + [100] * 40, [], 1, []),
    ],
)
def test_a_repeated_value_is_stale_only_if_it_must_have_moved(values, witnesses, every_s, stale):
    assert frozen_at(values, witnesses, every_s) == stale


def test_a_stale_sensor_stays_the_same_problem():
    frozen = Frozen(THERMAL)
    assert len({frozen.judge(time, 100, time) for time in range(50)} - {None}) == 1


# A cryostat


async def cryostat(target_k=None, *, coil=None, controller=None, **changes):
    controller = controller or Controller()
    stage = Cryostat(ThermalSettings(**CRYOSTAT | changes), controller, coil, Clock(), Heard())
    await stage.start()
    stage.task = asyncio.create_task(stage.run())
    await asyncio.sleep(0.5)
    if target_k:
        await stage.aim(target_k)
    controller.before = controller.took()
    return stage, controller


@pytest.mark.parametrize(
    ("kelvins", "heater", "code", "after_s"),
    [
        ({"A": 311, "C": 311}, {}, "over-temperature", 1),
        ({"C": 311}, {}, "over-temperature", 1),
        ({"A": None}, {}, "sensor-fault", 1),
        ({"C": None}, {}, "sensor-fault", 1),
        ({"C": 0.0}, {}, "sensor-fault", 1),
        ({"C": math.inf}, {}, "sensor-fault", 1),
        ({"C": 106}, {}, "sensors-disagree", 3),
        ({}, {"fault": "open"}, "heater-fault", 1),
        ({}, {"on": False}, "heater-fault", 1),
    ],
)
@virtual
async def test_a_trip_cuts_the_heaters_once_and_forbids_heating(kelvins, heater, code, after_s):
    stage, controller = await cryostat(100, check_sensor="C")
    await asyncio.sleep(8)
    assert (stage.settled, stage.blind, stage.trouble) == (True, False, None)
    stage.check_healthy()
    controller.kelvins |= kelvins
    controller.heater = replace(controller.heater, **heater)
    stage.disturbed = None
    await asyncio.sleep(after_s - 1)
    assert controller.took() == ""
    await asyncio.sleep(1)
    assert (controller.took(), stage.alerts.latched, stage.trouble.code) == ("off", [code], code)
    assert (stage.target_k, stage.blind) == (None, code.startswith("sensor"))
    assert stage.disturbed == stage.problem.message
    with pytest.raises(FaultError):
        stage.check_healthy()
    assert await outcome(stage.aim(100)) == code
    await asyncio.sleep(2)
    assert controller.took() == ""


@virtual
async def test_a_heater_that_is_switched_on_again_under_a_trip_is_cut_again():
    _, controller = await cryostat()
    controller.kelvins["A"] = 311
    await asyncio.sleep(2)
    await controller.regulate(1, 100, 1)
    await asyncio.sleep(2)
    assert controller.took() == "off, regulate 1 to 100, off"


@pytest.mark.parametrize(("code", "heats"), [("quench", True), ("thermostat-refused", False)])
@virtual
async def test_parking_may_heat_through_a_fault_that_is_not_the_stages(code, heats):
    stage, controller = await cryostat()
    stage.alerts.fault(Reason(code, ""))
    assert await outcome(stage.aim(120, stage.check_healthy)) == (None if heats else code)
    assert controller.heater.on == heats


@virtual
async def test_a_cut_that_fails_is_said_blocks_all_heating_and_is_made_up_for():
    stage, controller = await cryostat(100)
    controller.errors["off"] = InstrumentError("stuck")
    await stage.cut(Reason("field-limit", "too warm"))
    assert "may be on: stuck" in stage.alerts.faults["field-limit"].message
    assert stage.trouble.code == "heater-fault"
    assert await outcome(stage.aim(120, Mock())) == "thermostat-refused"
    assert controller.took() == "off, off"
    controller.errors.clear()
    await asyncio.sleep(2)
    assert (controller.took(), stage.trouble) == ("off", None)


@pytest.mark.parametrize("pending", [True, False])
@virtual
async def test_a_controller_that_cannot_be_read_is_cut_only_if_that_was_due(pending):
    thermometer = Magnet(kelvin=4).thermometer
    stage, controller = await cryostat(100, coil=thermometer)
    await asyncio.sleep(8)
    controller.errors = {"read": LinkError, "off": [LinkError]}
    if pending:
        await stage.cut(Reason("field-limit", ""))
    await asyncio.sleep(0.6)
    assert (thermometer.kelvin, stage.blind, stage.temperature_k) == (4.2, False, 100)
    await asyncio.sleep(0.5)
    assert (thermometer.kelvin, stage.blind, controller.heater.on) == (None, True, not pending)
    await asyncio.sleep(10)
    assert (stage.temperature_k, stage.settled) == (None, False)
    controller.errors.clear()
    await stage.fresh()
    assert not stage.settled


@virtual
async def test_a_stage_that_has_not_been_read_is_blind():
    assert Cryostat(THERMAL, Controller(), None, Clock(), Heard()).blind


@pytest.mark.parametrize(("trip", "trip_k"), [(None, 310), (9, 9)])
@virtual
async def test_each_sensor_gets_its_own_trip(trip, trip_k):
    thermometer = Magnet(kelvin=4).thermometer
    thermometer.interlock = thermometer.interlock.model_copy(update={"trip": trip})
    _, controller = await cryostat(coil=thermometer, **SHIELD)
    assert vars(controller.limits) == {
        "sensors": {"A": 310, "B": 310, "D": trip_k},
        "loops": {1: "A", 2: "B"},
        "needed_k": {"A": 300, "B": 200},
    }


@pytest.mark.parametrize(
    ("target_k", "read_first", "here_k", "held_at"),
    [
        (200, True, 100, 100),
        (200, False, 100, 100),
        (101, True, 100, None),
        (200, True, 305, 300),
        (None, True, 100, None),
    ],
)
@virtual
async def test_the_safe_state_stops_a_stage_that_is_on_its_way(
    target_k, read_first, here_k, held_at
):
    stage, controller = await cryostat(target_k, controller=Controller(here_k))
    await asyncio.sleep(read_first)
    await stage.secure()
    assert controller.took() == (f"tune 1, regulate 1 to {held_at}" if held_at else "")
    assert stage.target_k == (None if held_at else target_k)
    await asyncio.sleep(3)
    await stage.secure()
    assert controller.took() == ""


@pytest.mark.parametrize("ramping", [True, False])
@virtual
async def test_a_dead_hosts_ramp_is_stopped_at_the_start(ramping):
    controller = Controller()
    controller.heater = replace(controller.heater, on=True, ramping=ramping, setpoint_k=100.0)
    await cryostat(controller=controller)
    assert controller.before == "protect" + ", tune 1, regulate 1 to 100" * ramping


@virtual
async def test_a_target_whose_command_was_cut_short_is_stopped_too():
    stage, controller = await cryostat()
    controller.errors["regulate"] = ["hangs"]
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(stage.aim(200), 0.1)
    await stage.secure()
    assert controller.took().endswith("regulate 1 to 100")


@pytest.mark.parametrize("aimed_anew", [True, False])
@virtual
async def test_a_stop_waits_for_a_controller_that_is_away_unless_a_new_target_comes(aimed_anew):
    stage, controller = await cryostat(200)
    controller.errors["read"] = LinkError
    await asyncio.sleep(12)
    await stage.secure()
    assert "regulate" not in controller.took()
    if aimed_anew:
        await stage.aim(200, Mock())
    controller.errors.clear()
    await asyncio.sleep(2)
    assert controller.heater.setpoint_k == (200 if aimed_anew else 100)


@pytest.mark.parametrize(("error", "stopped"), [(LinkError, True), (InstrumentError, False)])
@virtual
async def test_a_stop_is_tried_again_after_a_broken_link_but_not_after_a_refusal(error, stopped):
    stage, controller = await cryostat(200)
    controller.heater = replace(controller.heater, ramping=True)
    await asyncio.sleep(1)
    controller.errors["regulate"] = [error]
    assert await outcome(stage.secure()) == (None if stopped else "thermostat-refused")
    await asyncio.sleep(2)
    assert controller.heater.setpoint_k == (100 if stopped else 200)


@pytest.mark.parametrize("kelvin", [311, None])
@virtual
async def test_no_stop_switches_on_a_heater_that_a_trip_has_cut(kelvin):
    controller = Controller(kelvin)
    controller.heater = replace(controller.heater, on=True, ramping=True)
    await cryostat(controller=controller)
    assert controller.before == "protect, off"


@pytest.mark.parametrize(
    ("outage_s", "restarted", "on", "calls"),
    [
        (0, True, False, "protect, tune 1, regulate 1 to 100"),
        (0, True, True, "protect"),
        (1, False, False, "protect, tune 1, regulate 1 to 100"),
        (15, False, False, "protect, off"),
        (15, False, True, "protect"),
    ],
)
@virtual
async def test_a_heater_is_switched_on_again_only_after_what_was_surely_a_power_cut(
    outage_s, restarted, on, calls
):
    stage, controller = await cryostat(100)
    for _ in range(2):
        await asyncio.sleep(8.1)
        controller.errors["read"], stage.disturbed = outage_s and LinkError, None
        await asyncio.sleep(outage_s)
        controller.errors.clear()
        controller.took()
        controller.heater, controller.restarted = replace(controller.heater, on=on), restarted
        await stage.fresh()
        assert controller.took() == calls
        if "regulate" not in calls:
            return
        assert (stage.settled, stage.disturbed) == (False, "the thermostat lost power")
    assert stage.alerts.alarms == ["thermostat-restarted"] * 2


@virtual
async def test_a_restart_of_a_controller_that_refuses_its_limits_ends_no_reading():
    controller = Controller()
    controller.errors["protect"] = InstrumentError
    stage, _ = await cryostat(controller=controller)
    controller.restarted = True
    await asyncio.sleep(1)
    assert (stage.current, controller.took()) == (True, "")


@pytest.mark.parametrize(
    ("check_sensor", "moves", "stale"),
    [("C", "check", True), ("C", "heater", False), (None, "heater", True), (None, "check", False)],
)
@virtual
async def test_the_check_sensor_or_else_the_heater_shows_up_a_frozen_sensor(
    check_sensor, moves, stale
):
    stage, controller = await cryostat(100, check_sensor=check_sensor)
    if moves == "check":
        controller.kelvins["C"] = 101
    else:
        controller.heater = replace(controller.heater, fraction=0.8)
    await asyncio.sleep(35)
    assert stage.alerts.latched == ["sensor-stale"] * stale


@virtual
async def test_a_heater_at_full_power_that_does_nothing_is_cut():
    controller = Controller()
    controller.heater = replace(controller.heater, fraction=1.0)
    stage, _ = await cryostat(200, controller=controller, protection={"period": 10})
    await asyncio.sleep(13)
    assert (stage.alerts.latched, controller.took()) == (["no-rise"], "off")


@virtual
async def test_a_stage_that_leaves_its_band_disturbs_the_measurement_and_the_first_cause_stays():
    stage, controller = await cryostat(100)
    await asyncio.sleep(8)
    stage.disturbed = None
    await asyncio.sleep(1)
    assert stage.disturbance() is None
    for controller.kelvins["A"] in (100.5, 100.7):
        await asyncio.sleep(1)
        assert "read 100.500 K" in stage.disturbance()
    await stage.aim(100)
    assert controller.took() == ""


@pytest.mark.parametrize(("step_k", "drifting"), [(0.0, False), (0.025, False), (-0.1, True)])
@virtual
async def test_a_stage_drifts_if_it_would_use_up_its_leeway_in_a_touchdown(step_k, drifting):
    assert not Cryostat(THERMAL, Controller(), None, Clock(), Heard()).drifting
    stage, controller = await cryostat()
    for _ in range(12):
        controller.kelvins["A"] += step_k
        await asyncio.sleep(1)
    assert stage.drifting == drifting


@virtual
async def test_a_target_that_the_controller_refuses_leaves_none():
    stage, controller = await cryostat(100)
    controller.errors["regulate"] = InstrumentError
    assert (await outcome(stage.aim(200)), stage.target_k) == ("thermostat-refused", None)


@virtual
async def test_a_cut_that_fails_is_tried_once_at_each_reading():
    _, controller = await cryostat()
    controller.errors["off"], controller.kelvins["A"] = InstrumentError, 311
    await asyncio.sleep(3)
    assert controller.took() == "off, off, off"


@virtual
async def test_the_safe_state_does_not_undo_a_cut_that_came_just_after_a_target():
    stage, controller = await cryostat(200)
    await stage.cut(Reason("field-limit", ""))
    await stage.secure()
    assert controller.took() == "off"


@pytest.mark.parametrize("aimed", [True, False])
@virtual
async def test_with_no_reading_the_safe_state_has_nowhere_to_stop_the_stage(aimed):
    controller = Controller()
    controller.heater = replace(controller.heater, on=True, ramping=True)
    stage = Cryostat(THERMAL, controller, None, Clock(), Heard())
    if aimed:
        await stage.aim(200)
    controller.took()
    await stage.secure()
    assert controller.took() == ""
    await stage.start()
    assert aimed or controller.took().endswith("regulate 1 to 100")


@pytest.mark.parametrize("on", [True, False])
@virtual
async def test_what_a_person_does_to_an_idle_controller_is_left_alone(on):
    controller = Controller()
    controller.heater = replace(controller.heater, ramping=True)
    stage, _ = await cryostat(controller=controller)
    assert controller.before == "protect"
    controller.heater, controller.restarted = replace(controller.heater, on=on), True
    controller.errors["read"] = [LinkError]
    await stage.fresh()
    assert ("connect" in controller.calls, controller.took()) == (True, "protect, protect")


ZONES = {"zones": [{"up_to": k, "p": 1, "i": 1, "range": n} for k, n in ((150, 1), (300, 3))]}


@pytest.mark.parametrize("on", [True, False])
@virtual
async def test_the_heaters_range_follows_the_setpoint_only_while_it_is_on(on):
    stage, controller = await cryostat(200, **ZONES)
    assert controller.range == 1
    await stage.secure()
    controller.heater = replace(controller.heater, on=on, setpoint_k=160)
    await asyncio.sleep(1)
    assert controller.range == (3 if on else 1)


@virtual
async def test_a_setpoint_that_outruns_the_cooling_is_called_back():
    _, controller = await cryostat(50)
    await asyncio.sleep(1)
    controller.kelvins["A"] = 98
    await asyncio.sleep(1)
    assert controller.took() == "regulate 1 to 50"


@virtual
async def test_the_shield_is_kept_colder_than_the_sample():
    _, controller = await cryostat(150, **SHIELD)
    assert controller.before.endswith("tune 2, regulate 2 to 140")


# A hot plate


async def plate(target_k=None, **errors):
    heater = Heater(**errors)
    thermal = ThermalSettings(**PLATE)
    stage = HotPlate(thermal, thermal.plate, heater, heater, Clock(), Heard())
    await stage.start()
    stage.task = asyncio.create_task(stage.run())
    heater.before = heater.took()
    if target_k:
        await stage.aim(target_k)
        await asyncio.sleep(1.05)
        heater.took()
    return stage, heater


@virtual
async def test_a_plate_begins_with_its_heater_off_and_its_supply_limited():
    _, heater = await plate()
    assert heater.before == "off, protect 22 2.5"


@pytest.mark.parametrize(
    ("change", "code", "words"),
    [
        ({"ohms": 200.0}, "over-temperature", "above the trip"),
        ({"ohms": 1.0}, "sensor-fault", "shorted"),
        ({"ohms": math.inf}, "sensor-fault", "open"),
        ({"shows": {"on": False}}, "heater-fault", "wiring"),
        ({"shows": {"voltage_v": 0.0}}, "heater-fault", "wiring"),
        ({"shows": {"current_a": 0.0}}, "heater-fault", "wiring"),
    ],
)
@virtual
async def test_a_plate_that_trips_is_switched_off_and_driven_no_more(change, code, words):
    stage, heater = await plate(400)
    vars(heater).update(change)
    await asyncio.sleep(2)
    assert (stage.alerts.latched, heater.calls[-1], stage.reading.watts) == ([code], "read", 0)
    assert (words in stage.alerts.faults[code].message, heater.on) == (True, False)
    assert heater.took().count("drive") == 10 * (code == "heater-fault")
    assert (stage.trouble is None) == (code == "heater-fault")


@pytest.mark.parametrize("target_k", [299, 400])
@virtual
async def test_a_load_is_not_judged_at_low_power_or_on_a_few_readings(target_k):
    stage, heater = await plate(target_k)
    for _ in range(3):
        heater.shows = {"current_a": 0.0}
        await asyncio.sleep(2 if target_k < 300 else 0.8)
        heater.shows = {}
        await asyncio.sleep(0.2)
    assert stage.alerts.latched == []


@pytest.mark.parametrize(("outage_s", "resumes"), [(1, True), (15, False)])
@virtual
async def test_a_plate_is_not_heated_blind_and_stays_off_after_a_long_outage(outage_s, resumes):
    _, heater = await plate(400)
    heater.errors = {"read": LinkError, "off": [InstrumentError]}
    await asyncio.sleep(0.5)
    assert not heater.on
    await asyncio.sleep(outage_s)
    heater.errors.clear()
    heater.calls.clear()
    await asyncio.sleep(1.5)
    assert (heater.on, heater.calls.count("connect")) == (resumes, 2)


@pytest.mark.parametrize("fails", [True, False])
@virtual
async def test_a_plate_that_is_secured_goes_off_if_not_at_once_then_at_the_next_tick(fails):
    stage, heater = await plate(400)
    heater.errors["off"] = [InstrumentError()] * fails
    (error,) = await asyncio.gather(stage.secure(), return_exceptions=True)
    assert (bool(error), bool(stage.trouble), heater.on, stage.target_k) == (fails,) * 3 + (None,)
    await asyncio.sleep(1)
    assert (heater.took(), heater.on) == ("off, off" if fails else "off", False)


@virtual
async def test_a_plates_supply_is_limited_again_before_heating_begins():
    stage, heater = await plate()
    await asyncio.sleep(0.1)
    await stage.aim(400)
    await stage.aim(350)
    assert heater.took() == "protect 22 2.5"


@pytest.mark.parametrize(
    ("target_k", "ramping"), [(None, False), (400, True), (platinum_k(Heater.ohms / 100), False)]
)
@virtual
async def test_a_plate_ramps_only_while_its_setpoint_moves(target_k, ramping):
    stage, _ = await plate(target_k)
    await stage.fresh()
    assert stage.reading.ramping == ramping


@virtual
async def test_a_plate_whose_sensor_is_another_instrument_goes_off_at_once():
    stage, heater = await plate(400)
    heater.errors["read"] = IdentityError
    await outcome(stage.fresh())
    assert (heater.on, stage.target_k) == (False, None)
