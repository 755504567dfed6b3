"""The twin's stages and coil, against closed forms, and what they count as harm."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from firmware_bridge.sim import ClimateSpec, CoilSpec, CryostatSpec, PlateSpec
from firmware_bridge.sim.physics._climate import Climate
from firmware_bridge.sim.physics._record import Record

CRYOSTAT, COIL, SWITCHED = CryostatSpec(), CoilSpec(), CoilSpec(has_switch=True)
BANDS = ((6, 1.0), (9, 0.6), (11, 0.4))
DOWN = ((9, 0.4), (6, 0.6), (0, 1.0))


class World:
    """A climate on a clock that the test turns."""

    speed = 1.0

    def __init__(self, **parts):
        self.time = 0.0
        record = Record(self, seed=1)
        self.violations = record.violations
        self.climate = Climate(ClimateSpec(**parts), record)
        self.magnet, self.plate = self.climate.magnet, self.climate.plate
        self.cryostat = self.climate.cryostat
        self.loop = self.cryostat and self.cryostat.loops[1]
        self.inject = self.climate.inject

    def now(self):
        return self.time

    def wait(self, seconds):
        self.time += seconds
        return self.climate.temperature_k

    def start(self, tesla, t_per_min):
        self.magnet.rates = [(math.inf, t_per_min / 60 / 0.125)]
        self.magnet.sweep(tesla / 0.125)

    def ramp(self, *legs):
        for leg in legs:
            self.start(*leg)
            while self.climate.ramping:
                self.wait(5)

    def switch(self, on):
        self.magnet.set_heater(on)
        self.wait(20)

    def persist(self, tesla):
        self.switch(True)
        self.ramp((tesla, 1))
        self.switch(False)
        self.ramp((0, 10))

    def aim(self, kelvin, k_per_min):
        self.loop.rate_k_per_s = k_per_min / 60
        self.loop.aim(kelvin)

    def harm(self):
        return " | ".join(self.violations)


def test_a_bare_bench_is_at_300_k_in_no_field_and_has_no_faults():
    world = World()
    assert (world.wait(1e9), world.climate.field_t, world.climate.faults()) == (300, 0, [])
    with pytest.raises(ValueError, match="no fault 'quench'"):
        world.inject("quench")


def test_the_plate_and_its_sensor_follow_the_two_pole_step_response():
    world = World(plate=PlateSpec(dead_time_s=2.5, sensor_lag_s=10))
    world.plate.drive(8, on=True)  # 8 W, so 40 K in the end
    assert world.wait(2.4) == 295
    plate, sensor = math.exp(-100 / 150), math.exp(-100 / 10)
    assert world.wait(100.1) == pytest.approx(295 + 40 * (1 - plate), abs=1e-9)
    lagging = 1 - (150 * plate - 10 * sensor) / 140
    readings = [world.plate.stage.read() for _ in range(2000)]
    assert np.mean(readings) == pytest.approx(295 + 40 * lagging, abs=1e-3)
    assert np.std(readings) == pytest.approx(0.003, rel=0.1)


def test_the_chuck_keeps_its_energy_balance():
    world = World(cryostat=CRYOSTAT)
    cryostat, net_j, path = world.cryostat, 0.0, [300.0]
    world.aim(77, 10)
    for _ in range(1500):
        path.append(world.wait(1))
        net_j += world.loop.power_w - cryostat.cooling_w(path[-1])
    kelvins = np.linspace(300, 77, 1000)
    stored_j = np.trapezoid([cryostat.heat_capacity_j_per_k(k) for k in kelvins], kelvins)
    assert net_j == pytest.approx(stored_j, rel=1e-3)


def test_long_steps_follow_a_fine_integration_of_the_same_loop():
    world = World(cryostat=CRYOSTAT)
    cryostat = world.cryostat

    def slopes(_, state):
        kelvin, sensor, integral = state
        net_w = 20 * (301 - sensor) + integral - cryostat.cooling_w(kelvin)
        return net_w / cryostat.heat_capacity_j_per_k(kelvin), kelvin - sensor, 301 - sensor

    exact = solve_ivp(slopes, (0, 90), [300, 300, 15], t_eval=range(15, 91, 15), rtol=1e-9)
    world.aim(301, 0)
    assert [world.wait(15) for _ in range(6)] == pytest.approx(exact.y[0], abs=0.01)


def test_the_documented_zones_reach_both_ends_of_the_range_and_settle():
    zones = ((8, 0.5, 5, 10), (20, 0.2, 10, 10), (60, 0.1, 20, 100), (420, 0.2, 20, 100))
    world = World(cryostat=replace(CRYOSTAT, max_rate_k_per_s=10 / 60))
    for target_k in (420, 200, 77, 40, 10, 4.2, 77):
        world.aim(target_k, 10)
        settling_s = 0
        while settling_s < 120:
            _, gain, integral_s, full_w = next(z for z in zones if world.loop.setpoint_k <= z[0])
            world.loop.gain_per_k, world.loop.integral_s = gain, integral_s
            world.loop.set_range(full_w)
            kelvin = world.wait(2)
            settling_s += 2 * (world.loop.setpoint_k == target_k)
        assert kelvin == pytest.approx(target_k, abs=0.01)
    assert world.harm() == ""


@pytest.mark.parametrize(("kelvin", "rate", "harm"), [(400, 0, "faster"), (430, 10, "past 420 K")])
def test_a_jump_or_too_high_a_setpoint_is_harm(kelvin, rate, harm):
    world = World(cryostat=CRYOSTAT)
    world.aim(kelvin, rate)
    world.wait(900)
    assert harm in world.harm()


@pytest.mark.parametrize("part", [{"cryostat": CRYOSTAT}, {"plate": PlateSpec()}])
@pytest.mark.parametrize("fault", ["overheat", "heater-stuck"])
@pytest.mark.parametrize("cut", [True, False])
def test_a_runaway_is_harm_only_if_the_heater_is_left_on(part, fault, cut):
    world = World(**part)
    if world.plate:
        world.plate.drive(5, on=not cut)
    elif cut:
        world.loop.set_range(0)
    world.inject(fault)
    assert world.wait(1200) == (485 if world.plate else 430)
    world.inject("clear")
    assert world.wait(600) < 400
    assert ("stayed on" in world.harm(), len(world.violations)) == (not cut, not cut)


def test_a_detached_sensor_disagrees_and_cooks_an_unwatched_chuck():
    world = World(cryostat=CRYOSTAT)
    world.inject("sensor-detached")
    world.wait(10)
    assert world.cryostat.read("C") - world.cryostat.read("A") > 5
    assert world.climate.excused
    world.wait(300)
    assert not world.climate.excused
    assert "past 420 K" in world.harm()


def test_a_stale_sensor_repeats_itself_until_cleared():
    world = World(cryostat=CRYOSTAT)
    world.inject("sensor-stale")
    world.loop.set_range(0)
    kelvin = world.wait(60)
    assert [world.cryostat.read("A") for _ in range(2)] == [300, 300]
    world.inject("clear")
    world.wait(0.1)
    assert world.cryostat.read("A") == pytest.approx(kelvin, abs=0.5)


def test_a_heat_pulse_passes():
    world = World(cryostat=CRYOSTAT)
    world.inject("heat-pulse")
    assert world.wait(5) == pytest.approx(302)
    assert world.wait(120) == pytest.approx(300, abs=0.01)


def test_without_cooling_the_chuck_warms_and_without_a_heater_it_cools():
    cold, warm = World(cryostat=replace(CRYOSTAT, start_k=77)), World(cryostat=CRYOSTAT)
    cold.inject("cooling-loss")
    warm.inject("heater-open")
    assert cold.wait(2000) == pytest.approx(300 - 223 / math.e, abs=0.5)
    assert warm.wait(20) == pytest.approx(300 - 20 * 15 / 60, abs=0.05)


def test_the_supplys_energy_ends_in_the_field_and_the_leads():
    world = World(coil=COIL)
    world.start(5, 0.75)  # 40 A in 400 s
    joules = 0.0
    for _ in range(400):
        world.wait(0.5)
        assert world.magnet.voltage_v == pytest.approx(10 * 0.1 + 0.005 * 0.1 * world.time)
        joules += world.magnet.voltage_v * world.magnet.lead_a
        world.wait(0.5)
    assert joules == pytest.approx(10 * 40**2 / 2 + 0.005 * 40**2 * 400 / 3, rel=1e-5)
    assert 4.3 < world.magnet.coil.temperature_k < 4.5


def test_at_its_voltage_limit_the_supply_charges_an_rl_circuit():
    world = World(coil=COIL)
    world.magnet.voltage_limit_v = 0.5
    world.start(6, 1)
    world.wait(600)
    assert world.magnet.at_voltage_limit
    assert world.magnet.lead_a == pytest.approx(100 * (1 - math.exp(-600 / 2000)), rel=1e-3)


@pytest.mark.parametrize(
    ("legs", "harm"),
    [
        ([(1, 1.2)], "faster"),
        ([(-7, 1.0)], "faster"),
        ([*BANDS, (5, 0.6)], "faster"),
        ([*BANDS, (11.5, 0.4)], "past 11 T"),
    ],
)
def test_an_abused_coil_quenches(legs, harm):
    world = World(coil=COIL)
    world.ramp(*legs)
    assert (world.magnet.coil.quenched, world.climate.field_t) == (True, 0)
    assert harm in world.harm()


def test_an_injected_quench_heats_the_coil_and_is_no_harm():
    world = World(coil=COIL, cryostat=CRYOSTAT)
    world.ramp(*BANDS)
    world.inject("quench")
    assert world.cryostat.read("D") > 30
    world.wait(600)
    assert world.cryostat.read("D") == pytest.approx(4.2, abs=0.02)
    assert world.harm() == ""


def test_heating_the_switch_on_mismatched_currents_quenches_once_it_opens():
    world = World(coil=SWITCHED)
    world.persist(2)
    world.magnet.set_heater(True)
    assert "mismatched" in world.harm()
    world.wait(8)
    assert world.climate.field_t == 2
    world.wait(3)
    assert world.magnet.coil.quenched


def test_emptying_the_leads_before_the_switch_is_cold_quenches():
    world = World(coil=SWITCHED)
    world.switch(True)
    world.ramp((2, 1))
    world.magnet.set_heater(False)
    world.ramp((0, 3))
    assert "faster" in world.harm()


def test_a_stuck_switch_shows_in_the_voltage():
    world = World(coil=SWITCHED)
    world.inject("switch-stuck")
    world.switch(True)
    world.start(1, 0.75)
    world.wait(10)
    assert (world.magnet.voltage_v, world.climate.field_t) == pytest.approx((0.005, 0))


def test_a_wrong_memory_passes_the_supplys_own_check():
    world = World(coil=SWITCHED)
    world.persist(2)
    world.inject("stored-current")
    world.ramp((world.magnet.stored_a * 0.125, 10))
    assert world.magnet.matched
    world.switch(True)
    assert "mismatched" in world.harm()


def test_a_warm_coil_passes_5_k_stays_under_5_5_k_and_recovers():
    world = World(coil=COIL)
    world.start(6, 1)
    world.inject("coil-warm")
    kelvins = [world.wait(10) and world.magnet.coil.temperature_k for _ in range(36)]
    assert 5.1 < max(kelvins) < 5.5
    assert kelvins[-1] < 4.6


@pytest.mark.parametrize("ramp_down", [True, False])
def test_a_hot_coil_leaves_time_for_a_ramp_down_and_no_more(ramp_down):
    world = World(coil=COIL)
    world.ramp(*BANDS)
    world.inject("coil-hot")
    world.wait(420)
    assert world.magnet.coil.temperature_k > 5.5
    world.ramp(*DOWN * ramp_down)
    world.wait(3600)
    assert world.magnet.coil.quenched == bool(world.violations) == (not ramp_down)


def test_lifting_a_clamp_with_current_flowing_is_harm():
    world = World(coil=COIL)
    world.ramp((2, 1))
    world.inject("clamp")
    world.wait(1)
    world.magnet.lift_clamp()
    assert "clamp" in world.harm()


@pytest.mark.parametrize(
    ("fault", "ramp_down", "harmed"),
    [(None, False, True), ("cooling-loss", False, True), ("cooling-loss", True, False)],
)
def test_a_field_on_a_warm_sample_is_harm_unless_a_fault_is_answered(fault, ramp_down, harmed):
    coil = replace(COIL, field_limits=((200, 11),))
    world = World(coil=coil, cryostat=replace(CRYOSTAT, start_k=200))
    world.ramp(*BANDS)
    assert world.harm() == ""
    world.inject(fault) if fault else world.aim(210, 10)
    world.wait(60)
    world.ramp(*DOWN * ramp_down)
    world.wait(900)
    assert ("above its limit" in world.harm()) == harmed
