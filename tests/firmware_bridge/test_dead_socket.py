"""A Keithley's LAN port that a dead client still holds, and the port that frees it."""

from dataclasses import replace

import pytest

from firmware_bridge import LinkError
from firmware_bridge._catalogue import driver_options
from firmware_bridge._internal import Cables, Connection, drivers, make_drivers
from tests.support import free_port
from tests.support.bench import rig
from tests.support.smu import DIODE, bench_spec, loopback, spot

SMU, MATRIX = "keithley-2600b", "keithley-707b"


def keithley(model, recovery_port):
    entry = Connection("smu", model, loopback(), {"recovery_port": recovery_port})
    return rig([entry], bench_spec(DIODE), sockets=True, speed=100)


async def assert_unanswered(driver):
    patient = driver.link.dialect
    driver.link.dialect = replace(patient, timeout_s=0.05)
    with pytest.raises(LinkError, match="no answer"):
        await driver.connect()
    driver.link.dialect = patient


@pytest.mark.parametrize("model", [SMU, MATRIX])
async def test_a_second_attempt_frees_the_port_and_reaches_the_safe_state(model):
    async with keithley(model, free_port()) as (twin, made):
        circuit, dead = twin.bench.circuit, made["smu"]
        await (dead.sweep(spot(0.5)) if model == SMU else dead.route({(1, 1)}))
        twin.simulators["smu"].port_taken = True
        guard = make_drivers(twin.connections, twin.bench.clock, Cables())["smu"]
        try:
            await assert_unanswered(guard)
            assert circuit.outputs_on or circuit.routes
            await (guard.off() if model == SMU else guard.route(set()))
            assert (circuit.outputs_on, circuit.routes) == (False, set())
            with pytest.raises(LinkError, match="dropped|reset"):
                await dead.errors()
        finally:
            await guard.close()


async def test_a_healthy_reconnection_drops_no_other_client():
    async with keithley(SMU, free_port()) as (twin, made):
        await made["smu"].connect()
        other = make_drivers(twin.connections, twin.bench.clock, Cables())["smu"]
        for _ in range(2):
            await other.connect()
            await other.close()
        assert await made["smu"].errors() == []


async def test_with_no_recovery_port_only_a_power_cycle_helps():
    async with keithley(SMU, 0) as (twin, made):
        twin.simulators["smu"].port_taken = True
        for _ in range(2):
            await assert_unanswered(made["smu"])
        twin.inject("power-cycle")
        assert "2636B" in await made["smu"].connect()


def recovery_port(address, **options):
    """From the dialect alone: nothing is opened."""
    entry = Connection("smu", SMU, address, options)
    return drivers()[SMU].dialect_for(address, driver_options(entry)).recovery_port


@pytest.mark.parametrize(
    ("address", "port"),
    [
        ("TCPIP::192.0.2.10::5025::SOCKET", 5030),
        ("TCPIP::192.0.2.10::4001::SOCKET", 0),
        ("TCPIP::127.0.0.1::5025::SOCKET", 0),
        ("TCPIP0::localhost::5025::SOCKET", 0),
        ("GPIB0::26::INSTR", 0),
    ],
)
def test_port_5030_is_assumed_only_beside_the_instrument_s_own_socket(address, port):
    assert recovery_port(address) == port


@pytest.mark.parametrize("port", [-1, 65536, True, "5030"])
def test_an_impossible_recovery_port_is_refused(port):
    with pytest.raises(ValueError, match="recovery_port is a TCP port"):
        recovery_port("GPIB0::26::INSTR", recovery_port=port)
