"""The B1500A's traps: the simulator has each, and the driver avoids it."""

import math
import re

import pytest

from firmware_bridge import InstrumentError
from firmware_bridge.drivers._flex import columns
from firmware_bridge.roles import Status
from tests.support import virtual
from tests.support.probing import tamper
from tests.support.smu import (
    GPIB,
    SOCKET,
    TRANSISTOR,
    ramp,
    raw_reply,
    send,
    smu_rig,
    spot,
    transfer,
    true_currents,
    watch_requests,
)

MODEL = "keysight-b1500a"
LONG_SWEEP = ("CN 1", "WT 0,0.1", "WV 1,1,0,0.4,1,101,0.01", "MM 2,1", "XE")


@virtual
async def test_an_abort_gives_the_points_so_far_and_leaves_the_bias_on():
    async with smu_rig(MODEL, SOCKET) as (twin, smu, _):
        await send(smu, *LONG_SWEEP, then_s=1)
        elements = (await smu.link.query("AB")).split(",")
        assert 5 < len(elements) < 10
        assert all(element.startswith("NAI") for element in elements)
        assert twin.bench.circuit.biased


@pytest.mark.parametrize("command", ["*OPC?", "ERRX?", "NUB?"])
@pytest.mark.parametrize(("address", "clears"), [(GPIB, True), (SOCKET, False)])
@virtual
async def test_a_command_after_the_trigger_keeps_the_abort_out(command, address, clears):
    async with smu_rig(MODEL, address) as (twin, smu, simulator):
        await send(smu, *LONG_SWEEP, command, "AB", then_s=1)
        assert simulator.measuring
        if clears:
            await smu.connect()
            assert not twin.bench.circuit.outputs_on
            assert await smu.link.query("*LRN? 33") == "WM1,1;WT0,0,0,0,0"
        else:
            assert len((await smu.link.read(20)).split(",")) == 101


@pytest.mark.parametrize("address", [GPIB, SOCKET])
@virtual
async def test_the_driver_sends_nothing_after_the_trigger(address):
    async with smu_rig(MODEL, address, TRANSISTOR) as (_, smu, simulator):
        requests = watch_requests(simulator)
        await smu.sweep(transfer())
        assert requests[-1] == "XE"


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("*CLS", 100),
        ("CN one", 102),
        ("WDCV 7,1,0,1,11,0.01", 103),
        ("WV 1,1,0,0,1,1002,0.01", 120),
        ("CN 11", 121),
        ("RI 1,20", 124),
        ("CN 1;" * 60, 150),
        ("CN 5", 153),
        ("DV 1,0,1,0.01", 200),
        ("CN 3;DV 3,0,43,0.01", 202),
        ("CN 3;DV 3,0,30,0.1", 212),
        ("XE", 214),
        ("CN 1;MM 2,1;XE", 220),
        ("WV 1,1,0,0,30,11,0.1", 223),
    ],
)
@virtual
async def test_a_bad_command_only_queues_its_error(line, code):
    async with smu_rig(MODEL) as (_, smu, _):
        await send(smu, line)
        assert (await smu.link.query("ERRX?")).startswith(f'+{code},"')
        assert await smu.link.query("ERRX?") == '+0,"No Error."'


@pytest.mark.parametrize("first", ["AB", "*RST"])
@virtual
async def test_commands_chained_after_an_abort_or_a_reset_are_dropped(first):
    async with smu_rig(MODEL) as (_, smu, _):
        await send(smu, f"{first};CN 1")
        assert await smu.link.query("LOP?") == "LOP" + ",".join(["00"] * 10)
        assert await smu.errors() == []


@virtual
async def test_automatic_abort_pads_with_the_dummy_value_and_returns_to_the_start():
    async with smu_rig(MODEL) as (twin, smu, _):
        await send(smu, "FMT 1,1", "CN 1", "WM 2,2", "WV 1,1,0,0.1,1.9,4,1E-6", "MM 2,1")
        elements = (await smu.link.query("XE")).split(",")
        assert [e[:3] for e in elements[::2]] == ["NAI", "CAI", "VAI", "VAI"]
        assert elements[-2:] == ["VAI+199.999E+99", "EAV+1.90000E+00"]
        assert twin.bench.circuit.port("smu", 1).level == 0.1
        assert (await smu.errors())[0].startswith("+227")


@virtual
async def test_a_double_sweep_has_twice_the_points_and_a_new_staircase_drops_its_follower():
    async with smu_rig(MODEL, lanes=TRANSISTOR) as (twin, smu, _):
        staircase = "WV 1,3,0,0,1,5,0.01"
        await send(smu, "CN 1,2", "WM 1,2", staircase, "WSV 2,0,0.2,0.6,0.01", "MM 2,2")
        assert len((await smu.link.query("XE")).split(",")) == 10
        assert twin.bench.circuit.port("smu", 2).level == 0.2
        await send(smu, "DV 2,0,0.05", staircase)
        await smu.link.query("XE")
        assert twin.bench.circuit.port("smu", 2).level == 0.05


@virtual
async def test_the_driver_undoes_what_an_earlier_program_left():
    async with smu_rig(MODEL, SOCKET) as (twin, smu, _):
        await send(smu, "FMT 21,1", "TSC 1", "CN 1,3", "DV 3,0,1,0.01", "RI 1,-11", "CMM 1,2")
        reply = await smu.link.query("TI 3")
        assert re.fullmatch(r"000CT[+-][\d.]{8}E[+-]\d\d,000CI[+-][\d.]{8}E[+-]\d\d", reply)
        assert (await smu.link.query("FMT 1,0;TSC 0;DV 1,0,1;TI 1")) == "VAI+199.999E+99"
        await send(smu, "FMT 21,1", "TSC 1")
        assert set((await smu.sweep(ramp()))[1].statuses) == {Status.GOOD}
        assert not twin.bench.circuit.port("smu", 3).on


@virtual
async def test_above_42_v_needs_the_interlock_and_is_zeroed_before_it_opens():
    async with smu_rig(MODEL, SOCKET, lanes=()) as (twin, smu, simulator):
        with pytest.raises(InstrumentError, match="Interlock"):
            await smu.sweep(spot(60.0))
        simulator.interlock_closed = True
        await smu.sweep(spot(60.0))
        await send(smu, "CL", then_s=0.1)
        assert twin.bench.circuit.outputs_on
        await smu.off()
        assert not twin.bench.circuit.outputs_on


@virtual
async def test_an_oscillating_point_is_suspect():
    async with smu_rig(MODEL) as (_, smu, simulator):
        simulator.oscillating = True
        assert list((await smu.sweep(spot(0.5)))[1].statuses) == [Status.SUSPECT]


@virtual
async def test_channels_are_the_slots_that_hold_smus():
    async with smu_rig(MODEL) as (_, smu, simulator):
        simulator.identity = "Keysight Technologies,B1500A,0,A.06.02.2023.0401"
        simulator.modules = lambda: {3: "B1511B", 4: "B1510A", 5: "B1520A/N1301A", 6: "B1530A"}
        await smu.connect()
        assert smu.abilities.channels == (3, 4)


@virtual
async def test_data_in_the_programming_guide_s_formats_is_read():
    async with smu_rig(MODEL) as (_, smu, _):
        reply = "NBI+1.23456E-09,TAI-12.3456E-15,CBI+123.456E-06,VAI+199.999E+99"
        drain, gate = columns(smu.link, reply, [(2, "I"), (1, "I")], 2)
        assert drain == [(1.23456e-9, Status.GOOD), (123.456e-6, Status.COMPLIANCE)]
        assert gate[0] == (-12.3456e-15, Status.COMPLIANCE)
        assert math.isnan(gate[1][0])
        reply = "128AI+1.234560E-09,012AI+1.000000E-03,064AI+1.000000E-03"
        assert [status for _, status in columns(smu.link, reply, [(1, "I")], 3)[0]] == [0, 1, 2]
        for wrong in ("NBI+1.23456E-09", "NAV+1.23456E-09", "NAI+1.2356E-09", "NAI+1.23456E-0"):
            with pytest.raises(InstrumentError, match="expected 1 readings"):
                columns(smu.link, wrong, [(1, "I")], 1)


@pytest.mark.parametrize("empty", ['0,"No Error."', '+0,"No Error."'])
@virtual
async def test_an_error_s_text_may_hold_a_semicolon_and_its_code_may_lack_the_sign(empty):
    async with smu_rig(MODEL) as (_, smu, simulator):
        await send(smu, "CN 5")
        tamper(simulator, lambda r: empty if r.startswith("+0") else r[:-1] + '; SLOT5"')
        assert await smu.errors() == ['+153,"No module for the specified channel.; SLOT5"']


@pytest.mark.parametrize(("style", "length"), [(3, 4 + 2), (4, 4), (13, 8 + 2), (14, 8)])
@virtual
async def test_a_binary_format_left_by_the_last_program_is_undone(style, length):
    async with smu_rig(MODEL, SOCKET) as (twin, smu, _):
        await send(smu, f"FMT {style}", "CN 1")
        assert await smu.link.query("ERRX?") == '+0,"No Error."'
        assert len(await raw_reply(twin, b"TI 1\r\n")) == length
        await send(smu, "TI 1", then_s=1)  # and its data is left unread
        await smu.connect()
        values = (await smu.sweep(ramp(0.5, 0.9, 3)))[1].values
        assert values == pytest.approx(true_currents([0.5, 0.7, 0.9]), rel=2e-3)


@virtual
async def test_the_latest_query_s_reply_overtakes_the_data():
    async with smu_rig(MODEL, SOCKET) as (_, smu, simulator):
        simulator.separate_buffers = True
        await send(smu, "CN 1", "WV 1,1,0,0.4,1,5,0.01", "MM 2,1", "XE", "*OPC?")
        assert await smu.link.query("NUB?") == "5"
        assert len((await smu.link.read()).split(",")) == 5
        await send(smu, "XE", "BC")
        assert await smu.link.query("NUB?") == "0"
        values = (await smu.sweep(ramp(0.5, 0.9, 3)))[1].values
        assert values == pytest.approx(true_currents([0.5, 0.7, 0.9]), rel=2e-3)


@virtual
async def test_status_bit_3_tells_of_a_refusal_once_and_not_of_the_open_interlock():
    async with smu_rig(MODEL) as (_, smu, simulator):
        assert not simulator.status_byte() & 8
        await send(smu, "CN 1", "DV 1,0,43,0.001", then_s=1)
        assert [simulator.status_byte() & 8 for _ in range(2)] == [8, 0]
        await send(smu, "DV 1,0,43,0.001")
        assert (await smu.sweep(ramp()))[1].statuses == [Status.GOOD] * 7


@virtual
async def test_the_older_error_queries_give_four_codes_and_a_text():
    async with smu_rig(MODEL) as (_, smu, _):
        await send(smu, "*CLS")
        assert await smu.link.query("ERR?") == "100,0,0,0"
        assert await smu.link.query("EMG? 100") == "Undefined GPIB command."
        assert await smu.errors() == []
