"""A limit in an instrument that is too tight for the station stops the work, not the watch."""

import pytest

from tests.support import virtual
from tests.support.environment import CRYOSTAT, INTERLOCK, MAGNET, SWITCH, hosted


@pytest.mark.parametrize(
    ("instrument", "setting", "named"),
    [
        ("magnet", "CONF:RAMP:RATE:CURR 1,1.2,48", "is 0.02 A/s"),
        ("thermostat", "TLIMIT A,350", "input A is 350 K"),
    ],
)
@virtual
async def test_h9_a_warming_coil_is_emptied_in_spite_of_a_conflict(instrument, setting, named):
    models = {"magnet": "ami-430"}
    async with hosted(CRYOSTAT, MAGNET | SWITCH | INTERLOCK, models=models) as host:
        await host.reach(None, 0.2)
        await host.drivers[instrument].link.write(setting)
        await host.boot()
        await host.until(lambda: named in str(host.messages), within_s=30)
        host.twin.inject("coil-hot")
        await host.until(lambda: abs(host.climate.field_t) < 0.002, within_s=600)
        assert host.violations == []
        assert "coil-hot" in host.faults
