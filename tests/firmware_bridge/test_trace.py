"""A session is recorded on the twin, and played back without it."""

import asyncio
import json
from contextlib import asynccontextmanager
from dataclasses import replace

import pytest

from firmware_bridge import LinkError
from firmware_bridge._internal import Cables, Clock, Connection, Tracer, make_drivers
from firmware_bridge.links._trace import TraceMismatch, replay
from firmware_bridge.links._trace_calls import repeat_calls
from firmware_bridge.sim import BenchSpec, Lane, Twin, run_virtual
from firmware_bridge.sim._compare import differences
from firmware_bridge.sim._simulator import REPLY_FAULTS
from harness import ROOT
from tests.support import virtual
from tests.support.probing import CV, WAFER, tamper
from tests.support.smu import SOCKET, loopback, ramp

STATION = (
    Connection("lcr", "keysight-e4980a", "GPIB0::18::INSTR"),
    Connection("matrix", "keysight-b2200", "GPIB0::22::INSTR"),
    Connection("prober", "formfactor-velox", SOCKET),
    Connection("smu", "keysight-b1500a", "GPIB0::17::INSTR"),
    Connection("cmu", "keysight-b1500a-cmu", "GPIB0::17::INSTR"),
)
SPEC = BenchSpec(WAFER, (Lane("lcr", "high", 1), Lane("lcr", "low", 2), Lane(None, None, 3)))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "wire.jsonl"


@asynccontextmanager
async def recording(path, station=STATION, cables=None, speed=1, **limits):
    clock, tracer = Clock(speed), Tracer(path, **limits)
    async with Twin(station, SPEC, clock).running() as twin:
        made = make_drivers(station, clock, tracer.wrap(cables or twin.transport))
        try:
            yield twin, {name: tracer.watch(name, driver) for name, driver in made.items()}
        finally:
            tracer.close()
    assert tracer.error is None


async def session(made, sweep=CV):
    for driver in made.values():
        await driver.connect()
    await made["lcr"].off()
    await made["prober"].move((1, 0), site=0)
    await made["prober"].contact()
    await made["matrix"].route({(1, 1), (2, 2), (2, 3), (3, 4)})
    results = [await made["lcr"].sweep(sweep)]
    # Two modules of one mainframe, whose calls overlap.
    results += await asyncio.gather(made["smu"].sweep(ramp()), made["cmu"].sweep(CV))
    await asyncio.gather(made["smu"].off(), made["cmu"].off(), made["lcr"].off())
    return results


def events(path):
    return [json.loads(line) for line in path.read_text().splitlines() if line]


def line_of(path, text):
    return next(n for n, line in enumerate(path.read_text().splitlines(), 1) if text in line)


@virtual
async def test_the_drivers_get_the_same_results_from_the_trace_alone(path):
    async with recording(path) as (_, made):
        measured = await session(made)
    assert await session(make_drivers(STATION, Clock(), replay(path))) == measured
    assert await repeat_calls(path) == 15
    kinds = {event["event"] for event in events(path)}
    assert kinds >= {"open", "send", "receive", "clear", "poll", "call", "return"}
    sent = next(event for event in events(path) if event["event"] == "send")
    assert (sent["instrument"], sent["data"]) == ("lcr", "*IDN?\n")
    assert sent["time"].startswith("2026-01-01T00:00:00.")


def test_a_session_on_real_sockets_replays_on_virtual_time(path):
    async def record():
        station = [replace(STATION[0], address=loopback())]
        async with recording(path, station, Cables(), 20) as (twin, made), twin.listening():
            await made["lcr"].connect()
            await made["lcr"].sweep(CV)
            await made["lcr"].close()

    asyncio.run(record())
    assert run_virtual(repeat_calls(path)) == 3


@virtual
async def test_another_request_is_a_mismatch_that_names_the_line(path):
    async with recording(path) as (_, made):
        await session(made)
    with pytest.raises(TraceMismatch, match=r"expected send .*:VOLT 0.03;.* got send .*0.05") as e:
        await session(make_drivers(STATION, Clock(), replay(path)), replace(CV, level_v=0.05))
    assert e.value.line == line_of(path, ":VOLT 0.03;")


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('"name":"GOOD"', '"name":"SUSPECT"', "expected {'result'"),
        ('"method":"contact"', '"method":"_ask"', "no such method"),
        ('"event":"call","call":8', '"event":"note","call":8', "got nothing"),
    ],
)
@virtual
async def test_a_call_that_goes_otherwise_is_a_mismatch(path, old, new, complaint):
    async with recording(path) as (_, made):
        await session(made)
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(TraceMismatch, match=complaint):
        await repeat_calls(path)


@pytest.mark.parametrize("fault", REPLY_FAULTS)
@virtual
async def test_a_link_fault_and_its_recovery_replay(path, fault):
    async with recording(path, STATION[:1]) as (twin, made):
        await made["lcr"].connect()
        twin.inject(fault)
        with pytest.raises(LinkError):
            await made["lcr"].sweep(CV)
        await made["lcr"].sweep(CV)
    assert [e.get("error") for e in events(path) if e["event"] == "return"][1] == "LinkError"
    assert await repeat_calls(path) == 3


@pytest.mark.parametrize("after_s", [0.0005, 0.0035, 0.05])
@virtual
async def test_an_abort_replays(path, after_s):
    async with recording(path, STATION[:1]) as (_, made):
        await made["lcr"].connect()
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(made["lcr"].sweep(CV), after_s)
        await made["lcr"].off()
    assert await repeat_calls(path) == 3


@virtual
async def test_a_process_that_died_mid_line_leaves_a_trace_that_the_next_continues(path):
    async with recording(path, STATION[:1]) as (_, made):
        await made["lcr"].sweep(CV)
    path.write_text(path.read_text().split("STAT:OPER")[0])
    async with recording(path, STATION[:1]) as (_, made):
        await made["lcr"].off()
    assert await repeat_calls(path) == 2


@virtual
async def test_disk_use_is_bounded_and_the_latest_file_replays(path):
    async with recording(path, STATION[1:2], max_bytes=30_000) as (_, made):
        for output in range(1, 41):
            await made["matrix"].connect()
            await made["matrix"].route({(1, output)})
    files = sorted(path.parent.iterdir())
    assert [file.name for file in files] == ["wire.jsonl", "wire.jsonl.1"]
    assert all(file.stat().st_size <= 30_000 for file in files)
    assert "(@00140)" in path.read_text()
    assert await repeat_calls(files[1]) > 4


@virtual
async def test_a_failing_disk_ends_the_trace_and_not_the_session(path):
    path.with_suffix(".jsonl.1").mkdir()
    clock, tracer = Clock(), Tracer(path, max_bytes=500)
    async with Twin(STATION[1:2], SPEC, clock).running() as twin:
        await make_drivers(STATION[1:2], clock, tracer.wrap(twin.transport))["matrix"].route(
            {(1, 1)}
        )
        tracer.close()
        assert twin.bench.circuit.routes == {(1, 1)}
    assert isinstance(tracer.error, OSError)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "empty"),
        ("vg,id\n0,1\n", "line 1: expected an event"),
        ('{"event":"start","format":2}\n', "expected trace format 1, got 2"),
        ('{"event":"start","format":1}\n[\n{"event":"gap"}\n', "line 2: expected an event"),
    ],
)
def test_a_file_that_is_no_trace_is_refused(path, text, complaint):
    path.write_text(text)
    with pytest.raises(ValueError, match=complaint):
        replay(path)


@virtual
async def test_a_reply_in_another_form_than_the_simulator_s_is_found(path):
    async with recording(path) as (twin, made):
        tamper(twin.simulators["matrix"], lambda reply: reply.replace("(@)", "(@ )"))
        await session(made)
    found = await differences(path, SPEC)
    assert [(d.instrument, d.recorded, d.simulated) for d in found] == [
        ("matrix", "(@ );1\n", "(@);1\n")
    ]


@pytest.mark.parametrize(
    "trace", sorted((ROOT / "tests/traces").glob("*.jsonl")), ids=lambda p: p.stem
)
@virtual
async def test_each_kept_trace_replays(trace):
    assert await repeat_calls(trace) > 0
