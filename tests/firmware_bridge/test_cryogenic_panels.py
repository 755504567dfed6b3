"""A person at the panel, a power cut, and trouble that a supply does not notice or stop for."""

import pytest

from firmware_bridge import InstrumentError, LinkError
from firmware_bridge.roles import Activity
from tests.support import virtual
from tests.support.climate import RATE, SWITCHED, limits, magnet, models, thermostat

LS625, IPS, AMI = "lakeshore-625", "oxford-ips120", "ami-430"
each_supply = pytest.mark.parametrize("model", models("magnet"))


@each_supply
@virtual
async def test_h3_a_ramp_to_zero_from_the_panel_shows_in_one_reading_and_is_left_to_finish(model):
    async with magnet(model) as it:
        await it.driver.ramp(15, RATE)
        assert (await it.follow(100, every=100)).target_a == 15
        it.twin.inject("panel-zero")
        assert (await it.driver.read()).target_a == 0
        await it.driver.connect()
        await it.driver.protect(limits())
        reading = await it.follow(120, every=20)
        assert (reading.lead_a, reading.target_a, it.violations) == (0, None, [])


@each_supply
@virtual
async def test_h3_hold_at_the_panel_stops_a_ramp_and_the_driver_can_start_another(model):
    async with magnet(model) as it:
        await it.driver.ramp(15, RATE)
        await it.sleep(50)
        it.twin.inject("panel-hold")
        reading = await it.follow(50, every=50)
        assert (reading.activity, reading.target_a) == (Activity.HOLDING, None)
        assert reading.lead_a == pytest.approx(50 * RATE, abs=0.1)
        assert (await it.go(1)).lead_a == 1


@virtual
async def test_h3_an_ips120_stays_in_local_control_while_it_is_only_watched():
    async with magnet(IPS) as it:
        await it.go(1)
        it.twin.inject("panel-local")
        await it.driver.connect()
        await it.driver.protect(limits())
        assert not (await it.driver.read()).restarted
        assert "C2" in await it.ask("X")


@pytest.mark.parametrize("model", sorted({*models("magnet")} - {AMI}))
@virtual
async def test_h4_a_warning_is_no_fault_and_bars_only_the_way_up(model):
    async with magnet(model) as it:
        await it.go(5)
        it.twin.inject("supply-warning")
        reading = await it.driver.read()
        assert (bool(reading.warning), reading.fault) == (True, None)
        with pytest.raises(InstrumentError, match=reading.warning):
            await it.driver.ramp(10, RATE)
        assert (await it.go(0)).lead_a == 0
        it.twin.inject("clear")
        assert (await it.go(1)).warning is None


@each_supply
@virtual
async def test_h4_h7_a_persistent_coil_outlasts_a_supply_that_is_switched_off(model):
    async with magnet(model, SWITCHED) as it:
        await it.persist(10)
        assert not (await it.driver.read()).restarted
        it.twin.inject("power-cycle")
        it.twin.inject("dead")
        for _ in range(2):
            with pytest.raises(LinkError):
                await it.driver.read()
        it.twin.inject("alive")
        await it.driver.connect()
        await it.driver.protect(limits(SWITCHED))
        first, second = await it.driver.read(), await it.driver.read()
        assert (first.restarted, second.restarted) == (model in (IPS, LS625), False)
        assert (first.stored_a, first.activity is Activity.CLAMPED) == (10, model == IPS)
        await it.driver.reset()
        await it.go(10, 0.5)
        await it.heat_switch(True)
        await it.go(0)
        assert (it.climate.field_t, it.violations) == (0, [])


@each_supply
@virtual
async def test_h6_an_unseen_quench_shows_on_the_coils_thermometer_alone(model):
    async with magnet(model, SWITCHED) as it:
        await it.persist(10)
        before = await it.driver.read()
        it.twin.inject("quench-unseen")
        assert await it.driver.read() == before
        assert it.climate.field_t == 0
        assert it.climate.cryostat.read("D") == pytest.approx(21, abs=0.3)
        await it.go(10, 0.5)
        assert it.climate.cryostat.read("D") > 10
        await it.heat_switch(True)
        assert "mismatched" in it.violations[0]


@pytest.mark.parametrize("model", ["lakeshore-335", "lakeshore-336"])
@virtual
async def test_h5_a_controller_switched_to_celsius_is_still_read_and_set_in_kelvin(model):
    async with thermostat(model) as it:
        it.twin.inject("panel-celsius")
        assert await it.ask("SETP? 1") == "+026.850"
        assert (await it.driver.read()).heaters[1].setpoint_k == pytest.approx(300)
        await it.driver.regulate(1, 290, 0.1)
        reading = await it.follow(300, every=300)
        assert reading.temperatures_k["A"] == pytest.approx(290, abs=0.1)
        it.twin.inject("clear")
        assert await it.ask("SETP? 1") == "+290.000"


async def refuses_until_alive(it):
    it.twin.inject("refuse")
    with pytest.raises(LinkError):
        await it.driver.read()
    with pytest.raises(LinkError, match="refused|Connect call failed"):
        await it.driver.read()
    it.twin.inject("alive")
    await it.sleep(1)
    assert (await it.driver.read()).lead_a == 0


@virtual
async def test_w1_a_link_in_memory_refuses_connections_until_it_is_alive():
    async with magnet(AMI) as it:
        await refuses_until_alive(it)


async def test_w1_a_socket_refuses_connections_until_it_is_alive():
    async with magnet(AMI, speed=20) as it:
        await refuses_until_alive(it)
