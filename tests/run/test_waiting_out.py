"""The rules by which trouble is waited out or latched, with no daemon around them."""

import asyncio
from types import SimpleNamespace

import pytest

from cell._errors import Reason, UnavailableError
from cell.run._recovery import Recovery
from tests.support import virtual
from tests.support.fakes import Switches, now

BOUND_S = 100
LINK, DISK = Reason("link", "no answer"), Reason("disk", "full")


class Cell:
    """Trouble lasts while an instrument is `absent`, or the environment has an `error`."""

    def __init__(self):
        self.station = SimpleNamespace(recovery=SimpleNamespace(ride_through=BOUND_S))
        self.events = self.environment = self
        self.instruments = bench = Switches()
        bench.connect, bench.electrical = self._connect, ()
        self.secure_heater, self.secure_magnet = bench.heater, bench.magnet
        self.absent, self.error, self.looks = [], None, 0
        self.emptying = False
        self.emptying, self.answers = False, True
        self.told, self.latched = [], []
        self.recovery = Recovery(self, lambda: self.told.append("progress"), self._latch)

    def alarm(self, code, message):
        self.told.append(code)

    def event(self, kind, code, message):
        self.told.append(code)

    def _latch(self, code, message):
        self.latched.append(code)
        self.recovery.hand_over()

    async def _connect(self, names):
        self.looks += 1
        return self.absent

    async def ride_through(self):
        if self.error:
            raise self.error


@pytest.mark.parametrize(("cause", "value"), [("absent", ["smu"]), ("error", UnavailableError())])
@virtual
async def test_trouble_is_told_once_looked_at_each_second_and_forgotten_when_it_mends(cause, value):
    cell = Cell()
    setattr(cell, cause, value)
    for reason in (LINK, DISK, LINK):
        cell.recovery.begin(reason, None)
    cell.recovery.start()
    await asyncio.sleep(9.5)
    assert (cell.recovery.busy, cell.told, cell.looks) == (True, ["link", "disk"], 10)
    setattr(cell, cause, None)
    await asyncio.sleep(2 * BOUND_S)
    assert (cell.recovery.busy, cell.told[2:]) == (False, ["recovered", "progress"])
    assert (cell.latched, cell.instruments.done) == ([], {})


@virtual
async def test_the_first_trouble_is_latched_once_its_bound_has_passed():
    cell = Cell()
    cell.recovery.begin(LINK, None)
    await asyncio.sleep(BOUND_S - 1)
    cell.recovery.begin(DISK, None)
    assert (cell.latched, cell.recovery.in_time()) == ([], True)
    await asyncio.sleep(2)
    assert (cell.latched, cell.recovery.busy) == (["link"], False)


@virtual
async def test_trouble_that_has_mended_leaves_no_deadline_for_the_next():
    cell = Cell()
    cell.recovery.begin(LINK, None)
    cell.recovery.start()
    await asyncio.sleep(BOUND_S / 2)
    cell.recovery.begin(DISK, None)
    await asyncio.sleep(BOUND_S - 1)
    assert cell.latched == []


@pytest.mark.parametrize(
    ("answers", "ramp_s", "latched_s"),
    [(True, 200, 230), (True, 20, BOUND_S), (False, 200, BOUND_S)],
)
@virtual
async def test_a_ramp_down_may_outlast_the_bound_while_the_instruments_answer(
    answers, ramp_s, latched_s
):
    cell = Cell()
    cell.error, cell.emptying, cell.answers = UnavailableError(), True, answers
    cell.recovery.begin(LINK, None)
    cell.recovery.start()
    asyncio.get_running_loop().call_later(ramp_s, setattr, cell, "emptying", False)
    await asyncio.sleep(latched_s - 2)
    assert cell.latched == []
    await asyncio.sleep(4)
    assert cell.latched == ["link"]


@virtual
async def test_a_drivers_bug_is_latched_and_not_called_mended():
    cell = Cell()
    cell.error = KeyError(0)
    cell.recovery.begin(LINK, None)
    cell.recovery.start()
    await asyncio.sleep(5)
    assert (cell.latched, cell.told) == (["exception"], ["link"])


@virtual
async def test_an_unconfirmed_safe_state_is_tried_until_it_is_confirmed():
    cell = Cell()
    cell.instruments.trouble["heater"] = KeyError(0)
    cell.recovery.unconfirmed = ["the heater"]
    cell.recovery.start()
    await asyncio.sleep(5)
    assert (cell.recovery.busy, cell.told) == (True, [])
    cell.instruments.trouble.clear()
    await asyncio.sleep(1)
    assert (cell.recovery.busy, cell.told, cell.looks) == (False, ["safe", "progress"], 0)


@pytest.mark.parametrize(
    ("places", "apart_s", "latches"),
    [
        ([None] * 10, 1, False),
        ([None] * 11, 1, True),
        ([None] * 30, 11, False),
        (["a"] * 5, 1000, False),
        (["a"] * 6, 1000, True),
        (["a", None] * 5 + ["a"], 1000, True),
        (["a"] * 5 + ["b"] * 5, 1000, False),
    ],
)
@virtual
async def test_trouble_that_keeps_returning_is_latched(places, apart_s, latches):
    cell = Cell()
    for place in places:
        cell.recovery.begin(LINK, place)
        assert cell.recovery.busy != bool(cell.latched)
        cell.recovery.start()
        await asyncio.sleep(apart_s)
    assert cell.latched == ["link"] * latches


@virtual
async def test_the_counts_begin_again_once_a_person_is_called():
    recovery = Cell().recovery
    for _ in range(3):
        assert not recovery.in_time()
        assert not any(recovery.keeps_returning("a") for _ in range(5))
        recovery.hand_over()
    recovery.keeps_returning()
    await asyncio.sleep(BOUND_S + 1)
    assert not recovery.in_time()


@virtual
async def test_cancel_ends_the_trying():
    cell = Cell()
    cell.recovery.cancel()
    cell.absent = ["smu"]
    cell.recovery.begin(LINK, None)
    cell.recovery.start()
    await asyncio.sleep(0.5)
    cell.recovery.cancel()
    await asyncio.sleep(5)
    assert cell.looks == 1


@virtual
async def test_stop_outlasts_a_driver_that_swallows_a_cancel():
    async def connect(names):
        try:
            await asyncio.sleep(50)
        except asyncio.CancelledError:
            await asyncio.sleep(50)

    cell = Cell()
    await cell.recovery.stop()
    cell.instruments.connect = connect
    cell.recovery.begin(LINK, None)
    cell.recovery.start()
    await asyncio.sleep(1)
    await cell.recovery.stop()
    assert (len(asyncio.all_tasks()), now() < 2) == (1, True)


@virtual
async def test_trouble_that_lasts_counts_once_and_is_tried_only_after_a_start():
    cell = Cell()
    cell.recovery.start()
    for _ in range(20):
        cell.recovery.begin(LINK, "a")
    await asyncio.sleep(5)
    assert (cell.latched, cell.looks) == ([], 0)
