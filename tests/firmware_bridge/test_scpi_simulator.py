"""The SCPI grammar that simulators share, seen through an E4980A."""

import pytest

from tests.support import virtual
from tests.support.probing import alone


@pytest.mark.parametrize(
    "line",
    [
        ":BIAS:VOLT 0.5;:BIAS:VOLT?",
        "bias:voltage:level 5E-1;LEV?",
        "BIAS:STAT OFF;*CLS;VOLT\t+.5 ; VOLT?",
        ":APER SHORt , 2;:BIAS:VOLTage 0.5;VOLTage:LEVel?",
    ],
)
@virtual
async def test_every_spelling_of_a_command_means_the_same(line):
    async with alone("keysight-e4980a") as (_, meter, _):
        assert await meter.numbers(line, 1) == [0.5]


@pytest.mark.parametrize(
    ("line", "code"),
    [
        (":FREQU 1000", -113),
        (":FREQ", -109),
        (":FREQ 100,200", -108),
        (":FREQ high", -104),
        (":FREQ nan", -222),
        (":TRIG:SOUR SIDEWAYS", -224),
        (":CORR:SPOT0:OPEN", -114),
    ],
)
@virtual
async def test_a_malformed_command_queues_its_error_and_ends_the_line(line, code):
    async with alone("keysight-e4980a") as (_, meter, _):
        await meter.link.write(f"{line};:FREQ 5000")
        assert [int(error.split(",")[0]) for error in await meter.errors()] == [code]
        await meter.confirm(":FREQ?", 1000)


@virtual
async def test_a_full_error_queue_ends_in_an_overflow():
    async with alone("keysight-e4980a") as (_, meter, simulator):
        simulator.inject("error-queue")
        errors = await meter.errors()
        assert (len(errors), errors[-1]) == (10, '-350,"Queue overflow"')
