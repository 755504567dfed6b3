"""Where the 4155 and 4156 differ from the B1500A."""

import re

import pytest

from firmware_bridge import IdentityError, LinkError
from tests.support import virtual
from tests.support.smu import GPIB, SOCKET, TRANSISTOR, send, smu_rig, spot, transfer, true_currents

MODEL = "agilent-4156"


@virtual
async def test_data_waits_until_it_is_asked_for():
    async with smu_rig(MODEL) as (_, smu, _):
        await send(smu, "FMT 1,1", "CN 1", "WT 0,0.1", "WV 1,1,0,0.4,1,3,0.01", "MM 2,1", "XE")
        assert await smu.link.query("*STB?") == "2"
        assert await smu.link.query("NUB?") == "6"
        assert re.fullmatch(r"000AI\+\d\.\d{6}E-\d\d", await smu.link.query("RMD? 1"))
        assert (await smu.link.query("RMD?")).startswith("  WAv+4.000000E-01,000AI")
        await send(smu, "MM 1,1", "XE")
        assert (await smu.link.query("RMD?")).startswith("128AI")
        assert (await smu.link.query("TV? 1,0")) == "000AV+4.000000E-01"


@virtual
async def test_a_long_sweep_is_fetched_in_several_replies():
    async with smu_rig(MODEL, lanes=TRANSISTOR) as (_, smu, _):
        sweep = transfer(points=600)
        values = (await smu.sweep(sweep))[2].values
        assert values == pytest.approx(true_currents(sweep.levels(), 0.1), rel=2e-3)


@pytest.mark.parametrize("lines", [["CN1"], ["CN 1;CN 2"], ["ERRX?"], [":PAGE", "CN 1"]])
@virtual
async def test_flex_is_entered_first_and_takes_one_spaced_command_a_line(lines):
    async with smu_rig(MODEL) as (twin, smu, _):
        await send(smu, *lines)
        assert len(await smu.errors()) == 1
        assert not twin.bench.circuit.outputs_on


@virtual
async def test_a_4155_freezes_on_a_picoampere_range_which_the_driver_never_asks_for():
    async with smu_rig("agilent-4155", SOCKET) as (_, smu, _):
        await smu.sweep(spot(0.0))
        await send(smu, "RI 1,9")
        with pytest.raises(LinkError):
            await smu.errors()


@virtual
async def test_a_4155_is_not_taken_for_a_4156():
    async with smu_rig(MODEL) as (_, smu, simulator):
        simulator.identity = "HEWLETT-PACKARD,4155C,0,03.04:04.05:01.00"
        with pytest.raises(IdentityError):
            await smu.connect()


@pytest.mark.parametrize("address", [GPIB, SOCKET])
@virtual
async def test_off_ends_a_sweep_that_another_program_began_in_scpi(address):
    async with smu_rig(MODEL, address) as (twin, smu, _):
        await send(smu, ":PAGE", ":PAGE:CHAN:SMU1:MODE V;FUNC VAR1", ":PAGE:MEAS:DEL 1")
        await send(smu, ":PAGE:SCON:MEAS:SING", then_s=5)
        assert twin.bench.circuit.biased
        await smu.close()
        await smu.off()
        await send(smu, then_s=5)
        assert not twin.bench.circuit.outputs_on


@pytest.mark.parametrize(
    ("line", "code"),
    [(":PAGE:SCON:SING", -221), (":DATA? 'ID'", -224), (":PAGE:CHAN:SMU5:MODE V", -113)],
)
@virtual
async def test_a_bad_scpi_command_only_queues_its_error(line, code):
    async with smu_rig(MODEL) as (_, smu, _):
        await send(smu, ":PAGE", line)
        assert [int(error.split(",")[0]) for error in await smu.errors()] == [code]
