"""A link gets back in step after each fault, on each transport."""

import asyncio
import os
import select
import socket
import termios
import threading
import tty
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from dataclasses import replace

import pytest
import serial

from firmware_bridge import Dialect, Link, LinkError
from firmware_bridge._internal import Cables, Clock, Connection, make_drivers
from firmware_bridge.links import _socket, _threaded
from firmware_bridge.links._visa import VisaTransport
from firmware_bridge.sim import Twin
from firmware_bridge.sim._simulator import REPLY_FAULTS
from tests.support import free_port, virtual
from tests.support.smu import (
    DIODE,
    GPIB,
    SOCKET,
    bench_spec,
    cancel,
    loopback,
    ramp,
    smu_rig,
    start_long_sweep,
    true_currents,
    until,
)

CURRENT_LIMIT, VOLTAGE_LIMIT = ":SENS:CURR:PROT?", ":SENS:VOLT:PROT?"
KINDS = ["memory", "socket", "visa-socket", "pyserial-socket", "pty", "visa-pty"]


class Terminal:
    """The instrument's end of a pseudo-terminal."""

    def __init__(self, descriptor):
        self.descriptor = descriptor
        self.heard = b""

    def send(self, data):
        os.write(self.descriptor, data)

    @contextmanager
    def serving(self, simulator):
        def hear():
            data = os.read(self.descriptor, 4096)
            self.heard += data
            simulator.receive(self, data)

        self.hang_up = lambda: simulator.attach(self)
        simulator.attach(self)
        asyncio.get_running_loop().add_reader(self.descriptor, hear)
        yield
        asyncio.get_running_loop().remove_reader(self.descriptor)


@pytest.fixture
def pty():
    near, far = os.openpty()
    tty.setraw(far)
    yield Terminal(near), os.ttyname(far)
    os.close(near)
    os.close(far)


@pytest.fixture(autouse=True)
def quick_close(monkeypatch):
    """pyserial sleeps for 0.3 s each time that it closes a socket."""

    class Impatient:
        sleep = staticmethod(lambda seconds: None)

    monkeypatch.setattr("serial.urlhandler.protocol_socket.time", Impatient)


def through_visa(connection, dialect):
    """The path that a socket takes with a vendor's library, for which pyvisa-py stands in."""
    return VisaTransport(connection.address, dialect, "@py", None)


@asynccontextmanager
async def keithley(kind, pty):
    terminal, path = pty
    address = {
        "memory": SOCKET,
        "socket": loopback(),
        "visa-socket": loopback(),
        "pyserial-socket": f"socket://127.0.0.1:{free_port()}",
        "pty": path,
        "visa-pty": f"ASRL{path}::INSTR",
    }[kind]
    connections, clock = [Connection("smu", "keithley-2400", address)], Clock(100)
    twin = Twin(connections, bench_spec(DIODE), clock)
    async with twin.running(), AsyncExitStack() as stack:
        if "socket" in kind:
            await stack.enter_async_context(twin.listening())
        elif "pty" in kind:
            stack.enter_context(terminal.serving(twin.simulators["smu"]))
        others = {"memory": twin.transport, "visa-socket": through_visa}
        smu = make_drivers(connections, clock, others.get(kind, Cables()))["smu"]
        stack.push_async_callback(smu.close)
        yield twin, smu


@pytest.mark.parametrize("kind", KINDS)
async def test_after_each_fault_the_next_query_gets_its_own_reply(kind, pty):
    async with keithley(kind, pty) as (twin, smu):
        link, patient = smu.link, smu.link.dialect
        for fault in REPLY_FAULTS:
            assert float(await link.query(CURRENT_LIMIT)) == 105e-6
            twin.inject(fault)
            link.dialect, epoch = replace(patient, timeout_s=0.05), link.epoch
            with pytest.raises(LinkError, match="smu: "):
                await link.query(CURRENT_LIMIT)
            await until(lambda: not twin.simulators["smu"]._faults)
            link.dialect = patient
            assert float(await link.query(VOLTAGE_LIMIT)) == 21
            assert link.epoch == epoch + 1


@pytest.mark.parametrize("kind", KINDS)
async def test_after_a_cancel_the_next_query_gets_its_own_reply(kind, pty):
    async with keithley(kind, pty) as (twin, smu):
        await cancel(await start_long_sweep(twin, smu))
        assert float(await smu.link.query(VOLTAGE_LIMIT)) == 21
        await smu.off()
        assert not twin.bench.circuit.outputs_on


@pytest.mark.parametrize("address", [GPIB, SOCKET])
@virtual
async def test_a_cancel_that_is_caught_within_a_turn_still_resynchronises(address):
    async with smu_rig("keithley-2600b", address) as (_, smu, _), smu.link.turn():
        with pytest.raises(TimeoutError):
            async with asyncio.timeout(0.5):
                await smu.link.query("delay(1) print(1)")
        assert float(await smu.link.query("print(2)")) == 2


@virtual
async def test_a_late_answer_to_an_earlier_probe_is_not_taken_for_a_reply():
    async with smu_rig("keithley-2600b", SOCKET) as (twin, smu, _):
        twin.inject("late-reply")
        with pytest.raises(LinkError, match="no answer to \\*IDN?"):
            await smu.connect()
        assert float(await smu.link.query("print(2)")) == 2


@virtual
async def test_tasks_that_share_a_link_each_get_their_own_reply():
    async with smu_rig("keithley-2600b") as (_, smu, _):
        replies = await asyncio.gather(*(smu.link.query(f"print({n})") for n in range(20)))
        assert list(map(float, replies)) == list(range(20))


@pytest.mark.parametrize("kind", ["pty", "visa-pty"])
@pytest.mark.parametrize("end", [b"\r", b"\n", b"\r\n", b"\n\r"])
async def test_a_2400_on_a_serial_line_may_end_its_replies_in_any_way(kind, end, pty):
    async with keithley(kind, pty) as (twin, smu):
        twin.simulators["smu"].reply_end = end
        values = (await smu.sweep(ramp(points=3)))[1].values
        assert values == pytest.approx(true_currents([0.4, 0.7, 1.0]), rel=2e-3)
        assert pty[0].heard.startswith(b"\x03:ABOR\r*IDN?\r")
        assert b"\n" not in pty[0].heard


@pytest.mark.parametrize("settings", [(57600, 7, "O", 1), (9600, 8, "N", 2)], ids=["7O1", "8N2"])
@pytest.mark.parametrize("address", ["loop://", "ASRLloop://::INSTR"], ids=["pyserial", "visa"])
async def test_serial_settings_reach_pyserial(monkeypatch, address, settings):
    ports, open_port = [], serial.serial_for_url

    def note(*arguments, **keywords):
        ports.append(open_port(*arguments, **keywords))
        return ports[-1]

    monkeypatch.setattr(serial, "serial_for_url", note)
    dialect = Dialect(identity="echo", identity_query="echo", serial=settings)
    link = Link("loop", Cables()(Connection("loop", "", address), dialect), dialect, Clock())
    assert await link.query("hello") == "hello"
    (port,) = ports
    assert (port.baudrate, port.bytesize, port.parity, port.stopbits) == settings
    await link.close()
    assert not port.is_open


async def test_a_dropped_socket_ends_a_long_wait_at_once():
    async with smu_rig("keysight-b1500a", loopback(), sockets=True, speed=20) as (twin, smu, _):
        sweep = await start_long_sweep(twin, smu)
        twin.inject("power-cycle")
        with pytest.raises(LinkError, match="dropped|reset"):
            await sweep


@pytest.mark.parametrize("kind", ["socket", "no-such-port", "pyserial", "port"])
async def test_an_address_where_nothing_answers_is_named(kind, tmp_path):
    port = free_port()
    address = {
        "socket": f"TCPIP::127.0.0.1::{port}::SOCKET",
        "no-such-port": "TCPIP::127.0.0.1::70000::SOCKET",
        "pyserial": f"socket://127.0.0.1:{port}",
        "port": str(tmp_path / "ttyUSB0"),
    }[kind]
    smu = make_drivers([Connection("smu", "keithley-2400", address)], Clock(), Cables())["smu"]
    with pytest.raises(LinkError, match=f"smu: {address}: "):
        await smu.connect()
    await smu.close()


@asynccontextmanager
async def socket_pair(host="127.0.0.1"):
    """An open transport, and the instrument's end of its connection."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"TCPIP::{host}::{server.getsockname()[1]}::SOCKET"
        transport = _socket.SocketTransport(address, 3.0)
        await transport.open()
        with server.accept()[0] as far:
            yield transport, far
            await transport.close()


async def test_a_reply_that_came_while_the_loop_was_held_up_is_no_timeout():
    async with socket_pair() as (transport, far):
        far.sendall(b"1\n")
        select.select([transport._connection[0].get_extra_info("socket")], [], [])
        assert await transport.receive(0.0) == b"1\n"


async def test_what_came_before_a_drop_is_read_and_then_the_drop_is_told():
    async with socket_pair() as (transport, far):
        far.sendall(b"last\n")
        far.close()
        await transport._connection[1].closed.wait()
        assert await transport.receive(1.0) == b"last\n"
        for call in (transport.receive(1.0), transport.send(b"x")):
            with pytest.raises(LinkError, match="dropped"):
                await call


async def test_a_drop_during_a_wait_is_not_taken_for_the_pause_that_ends_a_reply():
    async with socket_pair() as (transport, far):
        asyncio.get_running_loop().call_soon(far.close)
        with pytest.raises(LinkError, match="dropped"):
            await transport.receive(60.0)


async def test_a_host_name_is_looked_up_while_every_shared_thread_is_busy():
    loop, release = asyncio.get_running_loop(), threading.Event()
    loop.set_default_executor(ThreadPoolExecutor(1))
    stuck = loop.run_in_executor(None, release.wait)
    try:
        async with socket_pair("localhost") as (transport, far):
            await transport.send(b"x")
            assert far.recv(1) == b"x"
    finally:
        release.set()
        await stuck


async def test_a_peer_that_never_stops_talking_does_not_fill_the_memory(monkeypatch):
    monkeypatch.setattr(_socket, "_MOST_UNREAD", 10)
    async with socket_pair() as (transport, far):
        inbox = transport._connection[1].inbox
        await until(lambda: far.sendall(20 * b"x") or inbox.broken)
        assert 10 < len(await transport.receive(1.0)) < 1000
        with pytest.raises(LinkError, match="dropped"):
            await transport.receive(1.0)


async def test_a_library_call_that_hangs_is_given_up_and_frees_the_bus(monkeypatch):
    monkeypatch.setattr(_threaded, "_GRACE_S", 0.0)
    release, bus = threading.Event(), asyncio.Lock()

    class Hanging(_threaded.ThreadedTransport):
        _connect = _disconnect = _read_slice = staticmethod(lambda: b"next")

        def _write(self, data):
            release.wait()

    transport = Hanging("hung", 0.01, bus)
    with pytest.raises(LinkError, match="has hung"):
        await transport.send(b"x")
    transport._patience_s = 60.0
    assert await transport.receive(1.0) == b"next"
    release.set()
    await transport.close()


@pytest.mark.parametrize("first", ["pty", "visa-pty"])
@pytest.mark.parametrize("second", ["{}", "ASRL{}::INSTR"])
async def test_l2_a_serial_port_in_use_is_refused_untouched_and_free_once_closed(
    first, second, pty
):
    terminal, path = pty
    entry = Connection("smu", "keithley-2400", second.format(path), baud_rate=19200)
    other = make_drivers([entry], Clock(100), Cables())["smu"]
    async with keithley(first, pty) as (_, smu), AsyncExitStack() as stack:
        stack.push_async_callback(other.close)
        await smu.connect()
        before = terminal.heard, termios.tcgetattr(terminal.descriptor)
        with pytest.raises(LinkError, match="another program has this port open"):
            await other.connect()
        assert (terminal.heard, termios.tcgetattr(terminal.descriptor)) == before
        await smu.close()
        assert "MODEL 2400" in await other.connect()
