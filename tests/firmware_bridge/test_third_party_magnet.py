"""Other people's drivers, unmodified, ramp our simulated supplies and read what we read."""

import asyncio
import time
from contextlib import closing

import pytest

from tests.support.climate import COIL, SWITCHED, instrument, visa_address

pytestmark = pytest.mark.filterwarnings("ignore:::(pymeasure|qcodes)")


def pymeasure_ips120(address):
    from pymeasure.instruments.oxfordinstruments import IPS120_10

    unit = IPS120_10(address, visa_library="@py", clear_buffer=False)
    with closing(unit.adapter):
        unit.enable_control()
        time.sleep(0.2)  # the switch's 20 s, at the twin's speed
        unit.sweep_rate = 0.9
        unit.field_setpoint = 0.5
        unit.activity = "to setpoint"
        unit.wait_for_idle(delay=0.02)
        return unit.field


def pymeasure_430(address):
    from pymeasure.instruments.ami import AMI430

    unit = AMI430(address, visa_library="@py", write_termination="\n")
    with closing(unit.adapter):
        unit.ramp_to_current(2.5, 4)  # amperes a minute, as the unit is set
        unit.wait_for_holding(interval=0.02)
        return unit.field / 10


def qcodes_430(address):
    from qcodes.instrument_drivers.american_magnetics import AMIModel430

    with closing(AMIModel430("magnet", address, visalib="@py", device_clear=False)) as unit:
        unit.field_units("tesla")
        unit.ramp_rate_units("seconds")
        unit.ramp_rate(0.01)
        unit.field(0.5)
        return unit.field()


def qcodes_625(address):
    from qcodes_contrib_drivers.drivers.Lakeshore.Model_625 import Lakeshore625

    unit = Lakeshore625("magnet", 0.2, 0.9, address, visalib="@py", terminator="\r\n")
    with closing(unit):
        unit.set_field(0.5, block=False)
        while unit.field() < 0.5:
            time.sleep(0.02)
        return unit.field()


def qcodes_mercury(address):
    from qcodes.instrument_drivers.oxford import OxfordMercuryiPS

    with closing(OxfordMercuryiPS("magnet", address, visalib="@py")) as unit:
        unit.GRPZ.field_ramp_rate(0.015)
        unit.z_target(0.5)
        unit.GRPZ.ramp_to_target()
        while unit.is_ramping():
            time.sleep(0.02)
        assert unit.magnet_temp() == pytest.approx(4.3, abs=0.1)
        return unit.z_measured()


@pytest.mark.parametrize(
    ("model", "coil", "operate"),
    [
        ("oxford-ips120", SWITCHED, pymeasure_ips120),
        ("ami-430", SWITCHED, pymeasure_430),
        ("ami-430", COIL, qcodes_430),
        ("lakeshore-625", COIL, qcodes_625),
        ("oxford-mercury-ips", COIL, qcodes_mercury),
    ],
)
async def test_a_third_party_driver_ramps_to_half_a_tesla(model, coil, operate):
    async with instrument(model, coil, speed=100) as it:
        theirs = await asyncio.to_thread(operate, visa_address(it.port))
        ours = (await it.driver.read()).lead_a * coil.tesla_per_ampere
        assert [theirs, ours, it.climate.field_t] == pytest.approx([0.5] * 3, abs=1e-4)
        assert it.violations == []
