"""Ramps, the persistent switch and the interlocks, judged by the twin's true coil."""

import asyncio

import pytest

from cell._errors import FaultError, UnavailableError
from cell.environment import secure_magnet
from tests.support import virtual
from tests.support.environment import COLD_ONLY, CRYOSTAT, INTERLOCK, MAGNET, SWITCH, hosted

SUPPLIES = ["oxford-ips120", "oxford-mercury-ips", "ami-430", "lakeshore-625"]
STEPS = ["matching leads", "heating switch", "ramping", "cooling switch", "zeroing leads"]


async def midway(host, step):
    """Be a few seconds into one step of the way from a persistent 0.5 T to 0.8 T."""
    await host.reach(None, 0.5)
    host.begin(None, 0.8)
    await host.until_doing(step)
    await asyncio.sleep(5)


@pytest.mark.parametrize("switch", [{}, SWITCH], ids=["no switch", "persistent"])
@pytest.mark.parametrize("model", SUPPLIES)
@virtual
async def test_each_supply_reverses_the_field_and_parks(model, switch):
    rated = {"maximum": "7 T"}  # the Lake Shore 625 gives 60 A
    async with hosted(None, MAGNET | rated | switch, models={"magnet": model}) as host:
        if host.faults == ["persistent-disputed"]:  # a new 625 remembers no current
            await host.environment.reset(0.0)
            host.faults.clear()
        for field_t in (0.5, -0.5):
            await host.reach(None, field_t)
            assert host.climate.field_t == pytest.approx(field_t, abs=0.002)
            assert host.environment.conditions.field_t == pytest.approx(field_t, abs=0.002)
            assert host.climate.magnet.lead_a == pytest.approx(0 if switch else field_t * 8)
            assert host.environment.energised
        await host.environment.park(host.lift)
        assert host.climate.field_t == pytest.approx(0, abs=0.002)
        assert not host.environment.energised
        assert (host.faults, host.violations, host.climate.magnet.heater_on) == ([], [], False)


@virtual
async def test_full_field_takes_the_time_that_the_bands_dictate():
    async with hosted(None, MAGNET) as host:
        await host.reach(None, 11)
        by_hand_s = (6 / 1 + 3 / 0.6 + 2 / 0.4) * 60
        assert by_hand_s < host.environment.spent_s["magnet"] < by_hand_s * 1.03
        assert host.environment.estimate_s(None, 0, None, 11) == pytest.approx(by_hand_s + 3)
        assert (host.faults, host.violations, host.lifts) == ([], [], 1)


@virtual
async def test_field_and_temperature_are_ordered_to_keep_the_limit():
    async with hosted(CRYOSTAT | {"park": 210}, MAGNET | COLD_ONLY, start_k=210.0) as host:
        with pytest.raises(FaultError, match="field_limits"):
            await host.reach(None, 0.5)
        await host.reach(200, 0.5)
        with pytest.raises(FaultError, match="field_limits"):
            await host.reach(210, None)
        await host.reach(210, 0)
        await host.reach(195, -0.5)
        await host.environment.park(host.lift)
        assert host.climate.temperature_k == pytest.approx(210, abs=0.1)
        assert (host.faults, host.violations, host.climate.field_t) == ([], [], 0)


@pytest.mark.parametrize(
    ("model", "ending"), [("oxford-mercury-ips", "abort"), ("oxford-ips120", "boot")]
)
@virtual
async def test_a_cut_at_any_moment_never_heats_the_switch_on_mismatched_currents(model, ending):
    async with hosted(None, MAGNET | SWITCH, models={"magnet": model}) as host:
        await host.reach(None, 0.2)
        seen, cut_after_s, field_t = set(), 0.0, 0.3
        while True:
            work = host.begin(None, field_t)
            await asyncio.sleep(cut_after_s := cut_after_s + 2.3)
            if work.done():
                break
            seen.add(host.environment.conditions.activity)
            await getattr(host, ending)()
            magnet = host.climate.magnet
            falls = abs(magnet.target_a) < abs(magnet.lead_a)
            assert not host.climate.ramping or (falls and ending == "boot")
            field_t = 0.5 - field_t if abs(host.climate.field_t - field_t) < 0.002 else field_t
            await host.reach(None, field_t)
            assert host.climate.field_t == pytest.approx(field_t, abs=0.002)
            assert (host.faults, host.violations) == ([], [])
            field_t = 0.5 - field_t
        assert seen >= set(STEPS)


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize(
    ("fault", "code"),
    [
        ("quench", "quench"),
        ("clamp", "magnet-clamped"),
        ("run-down", "magnet-run-down"),
        ("switch-heater", "magnet-fault"),
        ("coil-sensor-open", "coil-sensor"),
        ("sensor-open", "sensor-fault"),
    ],
)
@virtual
async def test_a_fault_at_any_step_stops_the_sequence_for_good(fault, code, step):
    async with hosted(CRYOSTAT, MAGNET | SWITCH | INTERLOCK) as host:
        await midway(host, step)
        host.twin.inject(fault)
        await host.until(lambda: host.faults, within_s=5)
        await asyncio.sleep(2)
        magnet = host.climate.magnet
        heater_on, lead_a = magnet.heater_on, abs(magnet.lead_a)
        await asyncio.sleep(20)
        assert host.faults[0] == code
        if step == "heating switch" and fault in ("clamp", "run-down"):
            # The supply itself empties the leads under a warming switch, and takes no commands.
            assert "the persistent switch was heated on mismatched currents" not in host.violations
        else:
            assert host.violations == []
        assert (magnet.ramping, magnet.heater_on) == (False, heater_on)
        assert abs(magnet.lead_a) <= lead_a
        assert magnet.locked == (fault in ("quench", "clamp", "run-down"))
        with pytest.raises(FaultError):
            await host.reach(None, 0.8)


@pytest.mark.parametrize("step", ["matching leads", "ramping", "zeroing leads"])
@virtual
async def test_a_stalled_ramp_is_held(step):
    async with hosted(None, MAGNET | SWITCH) as host:
        await midway(host, step)
        host.twin.inject("stall")
        await host.until(lambda: host.faults, within_s=60)
        assert (host.faults, host.violations) == (["magnet-stalled"], [])
        assert not host.climate.ramping


@pytest.mark.parametrize("step", ["matching leads", "ramping"], ids=["cold", "warm"])
@virtual
async def test_a_stuck_switch_shows_in_the_voltage(step):
    async with hosted(None, MAGNET | SWITCH) as host:
        await midway(host, step)
        host.twin.inject("switch-stuck")
        await host.until(lambda: host.faults, within_s=100)
        await asyncio.sleep(5)
        assert (host.faults[0], host.violations) == ("switch-fault", [])
        assert host.environment.conditions.field_t is None
        assert host.climate.magnet.lead_a == pytest.approx(host.climate.field_t * 8, abs=0.05)


@pytest.mark.parametrize("step", STEPS)
@virtual
async def test_a_coil_that_keeps_warming_is_emptied_through_the_switch(step):
    async with hosted(CRYOSTAT, MAGNET | SWITCH | INTERLOCK) as host:
        await midway(host, step)
        host.twin.inject("coil-hot")
        await host.until_doing("ramping down")
        with pytest.raises(UnavailableError, match="ramped down"):
            await host.environment.reset()
        await host.abort()
        await host.until_doing("fault")
        assert host.climate.field_t == pytest.approx(0, abs=0.002)
        assert (host.alarms, host.faults, host.violations) == (["coil-warm"], ["coil-hot"], [])


@virtual
async def test_a_warm_coil_pauses_the_ramp_until_it_has_cooled():
    async with hosted(CRYOSTAT, MAGNET | INTERLOCK) as host:
        work = host.begin(None, 1.5)
        host.twin.inject("coil-warm")
        await host.until_doing("waiting for the coil to cool")
        paused_t = host.climate.field_t
        await asyncio.sleep(60)
        assert 0 < host.climate.field_t == paused_t < 1.5
        await work
        assert host.climate.field_t == pytest.approx(1.5, abs=0.002)
        assert (host.alarms, host.faults, host.violations) == (["coil-warm"], [], [])


@virtual
async def test_a_sample_that_warms_past_the_limit_has_the_field_taken_off():
    async with hosted(CRYOSTAT, MAGNET | SWITCH | COLD_ONLY, start_k=199.0) as host:
        await host.reach(199, 0.5)
        host.twin.inject("heater-stuck")
        await host.until(lambda: not host.environment.energised, within_s=200)
        assert (host.faults[0], host.violations) == ("field-limit", [])
        assert not host.climate.heater_on


@pytest.mark.parametrize("switch", [{}, SWITCH], ids=["no switch", "persistent"])
@virtual
async def test_a_quench_outlasts_a_restart_and_a_reset_ramps_nothing(switch):
    async with hosted(CRYOSTAT, MAGNET | INTERLOCK | switch) as host:
        await host.reach(None, 2.5)
        host.twin.inject("quench")
        await host.environment.confirm()
        assert "quenched" in host.environment.disturbance()
        await host.boot()
        assert host.faults == ["quench", "quench"]
        await asyncio.sleep(2)
        with pytest.raises(UnavailableError, match="not cooled"):
            await host.environment.reset()
        await asyncio.sleep(120)
        await host.environment.reset()
        await asyncio.sleep(30)
        assert (host.climate.field_t, host.environment.energised) == (0, False)
        await host.reach(None, 0.1)
        assert host.violations == []


@pytest.mark.parametrize("doubt", ["supply", "lost", "corrupt"])
@virtual
async def test_a_disputed_current_waits_for_the_operator(doubt):
    async with hosted(None, MAGNET | SWITCH) as host:
        await host.reach(None, 1.0)
        if doubt == "supply":
            host.twin.inject("stored-current")
        else:
            host.memory.state = (
                None if doubt == "lost" else {"state": "persistent", "current_a": "x"}
            )
        await host.boot()
        assert host.faults == ["persistent-disputed"]
        assert (host.environment.energised, host.environment.conditions.field_t) == (True, None)
        with pytest.raises(FaultError):
            await host.reach(None, 0)
        with pytest.raises(UnavailableError, match="in doubt"):
            await host.environment.reset()
        with pytest.raises(UnavailableError, match="beyond"):
            await host.environment.reset(12.0)
        assert (host.climate.magnet.lead_a, host.climate.magnet.heater_on) == (0, False)

        await host.environment.reset(1.0)
        host.twin.inject("clear")
        await host.reach(None, 0)
        assert host.climate.field_t == pytest.approx(0, abs=0.002)
        assert host.violations == []


@virtual
async def test_the_switch_stays_warm_if_the_current_cannot_be_recorded():
    async with hosted(None, MAGNET | SWITCH) as host:
        await midway(host, "ramping")
        host.memory.full = True
        await host.until(lambda: host.faults)
        assert (host.faults, host.climate.magnet.heater_on) == (["coil-record"], True)


@pytest.mark.parametrize("step", STEPS)
@virtual
async def test_a_supply_that_loses_power_never_has_its_switch_heated_blindly(step):
    async with hosted(None, MAGNET | SWITCH) as host:
        await midway(host, step)
        host.twin.inject("power-cycle", "magnet")
        await asyncio.sleep(100)
        assert host.faults or host.climate.field_t == pytest.approx(0.8, abs=0.002)
        assert (host.violations, host.climate.magnet.heater_on) == ([], False)


@pytest.mark.parametrize("fault", ["lost-reply", "late-reply", "garbled-reply", "drop"])
@virtual
async def test_the_sequence_rides_through_link_faults(fault):
    async with hosted(None, MAGNET | SWITCH) as host:
        work = host.begin(None, 0.5)
        while not work.done():
            host.twin.inject(fault, "magnet")
            await asyncio.sleep(13.3)
        work.result()
        assert host.climate.field_t == pytest.approx(0.5, abs=0.002)
        assert (host.faults, host.violations) == ([], [])


@pytest.mark.parametrize("fault", [None, "clamp", "run-down", "quench"])
@virtual
async def test_with_no_daemon_only_a_healthy_ramp_is_touched(fault):
    async with hosted(None, MAGNET) as host:
        host.begin(None, 1)
        await asyncio.sleep(30)
        await host.kill()
        if fault:
            host.twin.inject(fault)
        await asyncio.sleep(1)
        await secure_magnet(host.plant)
        await host.boot()
        assert (host.climate.magnet.ramping, host.climate.magnet.locked) == (False, bool(fault))
        assert (len(host.faults), host.violations) == (bool(fault), [])


@virtual
async def test_a_full_disk_does_not_stop_a_protective_ramp_down():
    async with hosted(CRYOSTAT, MAGNET | SWITCH | INTERLOCK) as host:
        await host.reach(None, 0.5)
        host.memory.full = True
        host.twin.inject("coil-hot")
        await host.until(lambda: not host.environment.energised, within_s=300)
        assert (host.faults, host.violations) == (["coil-hot"], [])
