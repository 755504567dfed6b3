"""A twin that runs fast, on a host that stalls, leaves many process seconds between ticks."""

import asyncio
import random

import pytest

from tests.support import virtual
from tests.support.environment import COLD_ONLY, CRYOSTAT, INTERLOCK, MAGNET, PLATE, SWITCH, hosted


async def under_stalls(work, longest_s, seed):
    """Let real time jump, as it does for a process that gets no turn on a busy machine."""
    chance, selector = random.Random(seed), asyncio.get_running_loop()._virtual
    while not work.done():
        await asyncio.sleep(chance.uniform(0, 0.2))
        selector.now += chance.uniform(0, longest_s)
    work.result()


@pytest.mark.parametrize("seed", range(2))
@virtual
async def test_a_campaign_neither_trips_nor_settles_falsely(seed):
    async with hosted(CRYOSTAT, MAGNET | SWITCH | INTERLOCK | COLD_ONLY, speed=200) as host:
        for temperature_k, field_t in [(77, 11), (200, -2), (250, 0)]:
            await under_stalls(host.begin(temperature_k, field_t), 0.4, seed)
            assert host.climate.temperature_k == pytest.approx(temperature_k, abs=0.1)
            assert host.climate.field_t == pytest.approx(field_t, abs=0.002)
        assert (host.faults, host.alarms, host.violations) == ([], [], [])
        assert 0.1 < host.environment.lateness_s < 1


@pytest.mark.parametrize(("speed", "longest_s"), [(20, 0.3), (200, 0.02)])
@virtual
async def test_a_plate_is_regulated_more_gently_rather_than_tripped(speed, longest_s):
    async with hosted(PLATE, speed=speed) as host:
        for target_k in (345, 320):
            await under_stalls(host.begin(target_k, None), longest_s, 0)
            assert host.climate.temperature_k == pytest.approx(target_k, abs=0.05)
        assert (host.faults, host.violations) == ([], [])


async def test_a_condition_is_reached_over_sockets():
    magnet = MAGNET | SWITCH | INTERLOCK
    async with hosted(CRYOSTAT, magnet, speed=200, sockets=True) as host:
        await host.reach(95, 1)
        assert host.climate.temperature_k == pytest.approx(95, abs=0.1)
        assert host.climate.field_t == pytest.approx(1, abs=0.002)
        assert (host.faults, host.violations) == ([], [])
