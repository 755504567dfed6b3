"""Trouble at the worst moment: while the switch turns, the link is down or the host changes."""

import asyncio

import pytest

from cell._errors import UnavailableError
from firmware_bridge.sim import CoilSpec
from tests.environment.test_bad_nights import (
    RATED,
    SUPPLIES,
    as_plug_in,
    emptied,
    never_turns_back,
    ridden_through,
    supply,
)
from tests.support import virtual
from tests.support.environment import MAGNET, SWITCH, hosted

SLOW_SWITCH = {"switch": {"heat": "20 s", "cool": "20 s", "persistent": True}}


async def persistent(host, field_t):
    if host.faults:
        await host.environment.reset(0.0)  # a new Lake Shore 625 knows of no current
        host.faults.clear()
    await host.reach(None, field_t)


@pytest.mark.parametrize("after_s", [0.1, 1.5, 4, 7, 9, 12])
@pytest.mark.parametrize("trouble", ["panel-zero", "clamp"])
@virtual
async def test_leads_that_leave_a_warming_switch_quench_no_coil(trouble, after_s):
    async with hosted(None, MAGNET | SLOW_SWITCH) as host:
        await persistent(host, 0.5)
        host.begin(None, 0.6)
        while not host.climate.magnet.heater_on:
            await asyncio.sleep(0.05)
        await asyncio.sleep(after_s)
        host.twin.inject(trouble)
        await asyncio.sleep(60)
        too_late = trouble == "clamp" and after_s == 9  # it opens before the next reading
        assert too_late or (host.violations, host.climate.magnet.coil.quenched) == ([], False)
        assert trouble == "clamp" or host.climate.magnet.lead_a == 0
        assert host.environment.conditions.field_t in (
            None,
            pytest.approx(host.climate.field_t, abs=0.002),
        )
        assert not host.environment.faults_may_pass


@pytest.mark.parametrize("doing", ["ramping", "stabilising"])
@pytest.mark.parametrize("model", SUPPLIES)
@virtual
async def test_h3_a_field_lowered_while_the_link_was_down_is_not_raised_again(model, doing):
    async with hosted(None, RATED | {"dwell": "30 s"}, models=supply(model)) as host:
        as_plug_in(host, model)
        host.begin(None, 0.3)
        await asyncio.sleep(10 if doing == "ramping" else 25)
        host.twin.inject("dead", "magnet")
        await host.until(lambda: host.faults, within_s=60)
        host.twin.inject("panel-zero")
        await never_turns_back(host)
        host.twin.inject("alive", "magnet")
        with pytest.raises(UnavailableError, match="person"):
            await ridden_through(host, 20)


@pytest.mark.parametrize("model", SUPPLIES)
@virtual
async def test_a_ramp_that_ends_while_the_link_is_down_is_ridden_through(model):
    async with hosted(None, RATED, models=supply(model)) as host:
        as_plug_in(host, model)
        host.begin(None, 0.3)
        await asyncio.sleep(10)
        host.twin.inject("dead", "magnet")
        await asyncio.sleep(60)
        host.twin.inject("alive", "magnet")
        await ridden_through(host)
        assert host.faults == ["magnet-link"]


@virtual
async def test_the_way_that_a_held_ramp_took_to_stop_is_not_taken_for_a_persons():
    async with hosted(None, MAGNET) as host:
        await host.reach(None, 1)
        driver, hold = host.drivers["magnet"], host.drivers["magnet"].hold

        async def slow_hold():
            await asyncio.sleep(0.3)
            await hold()
            host.twin.inject("dead", "magnet")

        host.begin(None, 0.1)
        await asyncio.sleep(10.1)
        driver.hold = slow_hold
        await host.abort()
        await asyncio.sleep(30)
        host.twin.inject("alive", "magnet")
        await ridden_through(host)


@pytest.mark.parametrize("model", ["oxford-ips120", "plug-in"])
@virtual
async def test_a_new_host_knows_that_the_switch_may_still_be_cooling(model):
    async with hosted(None, MAGNET | SWITCH, models=supply(model)) as host:
        as_plug_in(host, model)
        host.begin(None, 0.5)
        await host.until_doing("cooling switch")
        await asyncio.sleep(1)
        await host.boot()
        host.twin.inject("panel-zero")
        await never_turns_back(host)
        assert host.climate.field_t < 0.49
        assert host.environment.conditions.field_t is None


@pytest.mark.parametrize("model", ["ami-430", "lakeshore-625"])
@virtual
async def test_a_host_that_dies_with_the_leads_slowed_does_not_lock_the_next_one_out(model):
    async with hosted(None, RATED | SWITCH, models=supply(model)) as host:
        await persistent(host, 0.5)
        host.begin(None, 0.6)
        await host.until(lambda: host.climate.magnet.lead_a > 3)
        await host.abort()
        host.memory.state = None
        await host.boot()
        host.environment.empty_coil()
        await host.until(lambda: host.climate.magnet.lead_a < 2)
        await host.kill()
        vars(host.drivers["magnet"]).pop("_slowed")
        await host.boot()
        await host.until(lambda: host.alarms)
        await host.environment.reset(0.5)
        await emptied(host)
        await host.reach(None, 0.2)


@pytest.mark.parametrize("step", ["heating switch", "cooling switch", "ready"])
@pytest.mark.parametrize("model", ["oxford-mercury-ips", "ami-430"])
@virtual
async def test_a_power_cut_of_host_and_supply_disputes_a_field_behind_a_warm_switch(model, step):
    async with hosted(None, MAGNET | SWITCH, models=supply(model)) as host:
        await persistent(host, 0.3)
        host.begin(None, 0.4)
        await host.until_doing("matching leads")
        await host.until_doing(step)
        await asyncio.sleep(13 if step == "heating switch" else 1)
        await host.kill()
        host.twin.inject("power-cycle", "magnet")
        await asyncio.sleep(100)
        await host.boot()
        sound = host.climate.field_t == pytest.approx(0.4, abs=0.002)
        assert (sound, host.faults) == (
            (True, []) if step == "ready" else (False, ["persistent-disputed"])
        )
        if not sound:
            await host.environment.reset(host.climate.field_t)


FAST_LEADS = {"switch": SLOW_SWITCH["switch"] | {"lead_rate": "5 A/s"}}
SMALL_COIL = {"inductance": "1 H"}  # its voltage limit does not hold the current back


async def driving(host):
    await persistent(host, 0.5)
    host.begin(None, 2.0)
    await host.until(lambda: host.twin.state()["field_t"] > 0.8)


@pytest.mark.parametrize("model", SUPPLIES[:4])
@virtual
async def test_a_switch_heater_that_fails_in_mid_ramp_brings_no_lead_rate_to_the_coil(model):
    settings = MAGNET | RATED | FAST_LEADS | SMALL_COIL
    coil = CoilSpec(has_switch=True, inductance_h=1.0)
    async with hosted(None, settings, models={"magnet": model}, coil=coil) as host:
        await driving(host)
        await host.kill()
        host.twin.inject("switch-heater")
        await asyncio.sleep(5)
        assert host.violations == []


@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.parametrize("model", ["ami-430", "lakeshore-625"])
@virtual
async def test_the_lead_rate_is_back_after_a_ramp_also_if_the_host_died_in_it(model, killed):
    async with hosted(None, MAGNET | RATED | SLOW_SWITCH, models={"magnet": model}) as host:
        await driving(host)
        assert host.climate.magnet.lead_rate_a_per_s < 0.4 / 60 / 0.125
        if killed:
            await host.boot()
        else:
            await host.abort()
        await host.reach(None, 0.0)
        assert (host.faults, host.violations) == ([], [])
        assert host.climate.magnet.lead_rate_a_per_s == pytest.approx(0.5)
