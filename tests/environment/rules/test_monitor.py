"""A monitor's retries and deadlines, and what it reports of an instrument that fails."""

import asyncio

import pytest

from cell._errors import FaultError, Reason
from cell.environment._monitor import Alerts, Monitor
from firmware_bridge import IdentityError, InstrumentError, LinkError
from firmware_bridge._internal import Clock
from tests.support import virtual
from tests.support.fakes import Heard, Scripted, now


class Unit(Monitor, Scripted):
    name, period_s = "unit", 1.0

    def __init__(self, speed=1.0, **trouble):
        Monitor.__init__(self, Clock(speed), Heard(), 10.0)
        Scripted.__init__(self, **trouble)

    async def _connect(self):
        await self.do("connect")

    async def _protect(self):
        await self.do("protect")

    async def _tick(self):
        await self.do("tick")

    async def _go_blind(self, for_good):
        await self.do("blind for good" if for_good else "blind")

    async def running(self, seconds=0.5):
        self.task = asyncio.create_task(self.run())
        await asyncio.sleep(seconds)
        return self


def test_a_fault_is_reported_once_and_the_first_is_the_one_raised():
    alerts = Heard()
    alerts.check()
    links = ["magnet-link", "thermostat-link", "plate-link"]
    passing = [*links, "magnet-restarted", "coil-record", "coil-unwatched"]
    for code in passing:
        alerts.fault(Reason(code, ""))
        assert alerts.may_pass
    assert [alerts.fault(Reason("quench", "")).code for _ in range(2)] == ["quench"] * 2
    assert (alerts.latched, alerts.may_pass) == ([*passing, "quench"], False)
    with pytest.raises(FaultError) as caught:
        alerts.check()
    assert caught.value.code == "magnet-link"


def test_an_alarm_is_reported_again_only_after_its_all_clear():
    alerts = Heard()
    for _ in range(2):
        alerts.alarm("warm", "")
        alerts.alarm("warm", "")
        alerts.all_clear("warm")
    alerts.field_lost("then")
    Alerts(pytest.fail, pytest.fail, None).field_lost("then")
    assert (alerts.alarms, alerts.lost_since) == (["warm", "warm"], ["then"])


@pytest.mark.parametrize(
    ("trouble", "calls", "latched"),
    [
        ({}, "protect, tick", []),
        ({"tick": [LinkError]}, "protect, tick, blind, connect, protect, tick", []),
        (
            {"protect": [LinkError] * 3, "blind": LinkError},
            "protect, blind, connect, protect, blind, connect, protect, blind for good",
            ["unit-link"],
        ),
        (
            {"protect": [InstrumentError] * 3},
            "protect, blind, connect, protect, blind, connect, protect, blind for good",
            ["unit-refused"],
        ),
        (
            {"tick": [IdentityError]},
            "protect, tick, blind for good, connect, protect, tick",
            ["unit-refused"],
        ),
        ({"tick": ["hangs"]}, "protect, tick, blind, connect, protect, tick", []),
    ],
)
@virtual
async def test_a_start_sets_the_limits_before_it_reads_and_tries_three_times(
    trouble, calls, latched
):
    unit = Unit(**trouble)
    assert not unit.current
    await unit.start()
    assert (", ".join(unit.calls), unit.alerts.latched) == (calls, latched)
    assert unit.current == calls.endswith("tick") != unit.stale


@pytest.mark.parametrize(
    ("errors", "calls", "refused"),
    [
        ([InstrumentError] * 2, "protect, protect, protect, tick", False),
        ([InstrumentError] * 3, "protect, protect, protect, tick", True),
        ([LinkError], "protect, blind, connect, protect, tick", False),
    ],
)
@virtual
async def test_an_instrument_that_refuses_its_limits_is_still_read(errors, calls, refused):
    unit = Unit(protect=errors)
    unit.reads_unprotected = True
    await unit.start()
    assert (", ".join(unit.calls), unit.alerts.latched) == (calls, ["unit-refused"] * refused)
    assert bool(unit.trouble) == refused


@virtual
async def test_a_link_is_given_up_after_both_a_count_and_a_time_and_is_tried_on():
    unit = await Unit().running(2.5)
    assert (unit.calls, unit.disturbance()) == (["protect", *["tick"] * 3], None)
    unit.errors["tick"] = LinkError
    waiting = asyncio.create_task(unit.fresh())
    await asyncio.sleep(0.9)
    assert (unit.current, unit.unreachable) == (False, False)
    assert "has not been read" in unit.disturbance()
    await asyncio.sleep(0.2)
    assert (unit.unreachable, unit.stale, waiting.done()) == (True, False, False)
    with pytest.raises(FaultError):
        await waiting
    assert (now(), unit.trouble.code) == (12.25, "unit-link")
    unit.calls.clear()
    await asyncio.sleep(5.5)
    assert unit.calls.count("tick") == 5
    unit.errors.clear()
    await unit.fresh()
    assert (unit.current, unit.disturbance()) == (True, "the unit was not read for 16.2 s")


@virtual
async def test_a_reading_grows_stale_with_no_failure_and_one_failure_then_is_no_fault():
    unit = Unit()
    await unit.start()
    await asyncio.sleep(11)
    assert (unit.stale, unit.unreachable, unit.current) == (True, True, False)
    unit.errors["tick"] = [LinkError]
    await unit.running(1)
    assert (unit.alerts.latched, unit.current) == ([], True)


@virtual
async def test_lateness_is_told_and_neither_an_outage_nor_a_slow_tick_is_made_up_for():
    unit = await Unit(tick=[LinkError] * 8).running(4.5)
    assert (unit.calls.count("tick"), unit.lateness_s) == (11, 0)
    async with unit.lock:
        await asyncio.sleep(5)
    await asyncio.sleep(0.1)
    assert (unit.calls.count("tick"), unit.lateness_s) == (14, pytest.approx(1))


@virtual
async def test_starting_afresh_reconnects_once():
    unit = await Unit().running()
    await unit.start_afresh()
    assert unit.calls[2:] == ["connect", "protect", "tick"]
    unit._protected = False  # as after a restart of the instrument
    await unit.fresh()
    assert unit.calls[5:] == ["protect", "tick"]


@pytest.mark.parametrize(
    ("errors", "calls", "code"),
    [
        ([], "act", None),
        ([LinkError], "act, connect, protect, tick, act", None),
        ([LinkError] * 3, "act, connect, protect, tick, " * 2 + "act", "unit-link"),
        ([InstrumentError], "act", "unit-refused"),
    ],
)
@virtual
async def test_a_command_is_repeated_over_a_mended_link_but_not_after_a_refusal(
    errors, calls, code
):
    unit = await Unit(act=errors).running()
    (outcome,) = await asyncio.gather(unit.command(lambda: unit.do("act")), return_exceptions=True)
    assert (", ".join(unit.calls[2:]), outcome and outcome.code) == (calls, code)
    assert unit.current == (code != "unit-link")


@virtual
async def test_an_instrument_is_not_back_until_a_reading_has_come():
    unit = await Unit(tick=[LinkError, "hangs"]).running(2)
    assert (unit.calls[-2:], unit.current) == (["protect", "tick"], False)
