"""Other people's drivers, unmodified, ramp our simulated controllers and read what we read."""

import asyncio
import time
from collections import deque
from contextlib import closing

import pytest

from tests.support.climate import instrument, visa_address

pytestmark = pytest.mark.filterwarnings("ignore:::(pymeasure|qcodes|lakeshore)")


def until(condition):
    while not condition():
        time.sleep(0.02)


def settled(kelvin):
    """A reading, once ten in a row are within 10 mK of 295 K."""
    recent = deque([0], maxlen=10)
    until(lambda: recent.append(kelvin()) or all(abs(k - 295) < 0.01 for k in recent))
    return recent[-1]


def vendor(model, port):
    import lakeshore

    where = {"ip_address": "127.0.0.1", "tcp_port": port}
    unit = lakeshore.Model335(57600, **where) if "335" in model else lakeshore.Model336(**where)
    with unit:
        unit.set_heater_pid(1, 20, 50, 0)
        unit.set_temperature_limit("A", 400)
        unit.set_setpoint_ramp_parameter(1, True, 10)
        unit.set_control_setpoint(1, 295)
        until(lambda: not unit.get_setpoint_ramp_status(1))
        with pytest.raises(lakeshore.InstrumentException):
            unit.command("RANGE 1,7")
        assert unit.get_heater_pid(1) == {"gain": 20, "integral": 50, "derivative": 0}
        return settled(lambda: unit.get_all_kelvin_reading()[0])


def pymeasure_3xx(model, port):
    from pymeasure.instruments.lakeshore import LakeShore3xx

    unit = LakeShore3xx(visa_address(port), visa_library="@py")
    with closing(unit.adapter):
        unit.output_1.range = "high"
        unit.output_1.setpoint = 295
        return settled(lambda: unit.input_A.kelvin)


def qcodes_336(model, port):
    from qcodes.instrument_drivers.Lakeshore import LakeshoreModel336

    with closing(LakeshoreModel336("controller", visa_address(port), visalib="@py")) as unit:
        unit.output_1.P(20)
        unit.output_1.output_range("high")
        unit.output_1.setpoint(295)
        assert unit.A.sensor_status() == "OK"
        return settled(unit.A.temperature)


def pymeasure_itc503(model, port):
    from pymeasure.instruments.oxfordinstruments import ITC503

    unit = ITC503(visa_address(port), visa_library="@py", clear_buffer=False)
    with closing(unit.adapter):
        unit.control_mode = "RU"
        unit.heater_gas_mode = "AM"
        unit.program_sweep([295], 0.5, 0)
        unit.sweep_status = 1
        until(lambda: unit.sweep_status == 0)
        return settled(lambda: unit.temperature_1)


@pytest.mark.parametrize(
    ("model", "operate"),
    [
        ("lakeshore-336", vendor),
        ("lakeshore-335", vendor),
        ("lakeshore-336", pymeasure_3xx),
        ("lakeshore-335", pymeasure_3xx),
        ("lakeshore-336", qcodes_336),
        ("oxford-itc503", pymeasure_itc503),
    ],
)
async def test_a_third_party_driver_cools_the_chuck_to_295_k(model, operate):
    async with instrument(model, speed=200) as it:
        theirs = await asyncio.to_thread(operate, model, it.port)
        ours = (await it.driver.read()).temperatures_k["A"]
        assert [theirs, ours] == pytest.approx([it.climate.temperature_k] * 2, abs=0.02)
