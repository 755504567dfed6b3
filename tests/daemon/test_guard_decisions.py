"""When the guard acts and what it tells, with no process, socket or twin."""

import asyncio
import signal
from types import SimpleNamespace as Bag
from unittest.mock import AsyncMock, Mock

import pytest

from cell._errors import CellError
from cell.daemon import _guard, _guard_process, _heartbeat
from cell.daemon._guard import GuardState, confirm_safe, stand_guard, until_held_up
from cell.environment import Conditions, Plant
from tests.support import virtual
from tests.support.fakes import AT_REST, Switches, now

NOT_EMPTY = "the coil is not confirmed empty"


class Night:
    """A guard's station and instruments, and the environment that it watches."""

    def __init__(self, monkeypatch, *, magnet=True, park_after=None, **trouble):
        self.magnet, self.thermal, self.recovery = magnet, None, Bag(park_after=park_after)
        self.bench = bench = Switches(**trouble)
        self.supply = Bag(read=AsyncMock(return_value=AT_REST))
        bench.plant = Plant(supply=bench.plant.supply, magnet=self.supply)
        bench.connect, bench.climatic = AsyncMock(), ()
        self.state, self.faults, self.events, self.emptied_at = GuardState(), [], [], []
        self.energised, self.emptying, self.faults_may_pass = True, False, True
        self.conditions = Bag(field_t=3.0)
        self.start, self.secure_magnet = AsyncMock(), AsyncMock()
        self.supervise = asyncio.Event().wait
        monkeypatch.setattr(_guard, "Environment", self._environment)

    def _environment(self, thermal, magnet, plant, clock, memory, on_fault, *others):
        self.report = on_fault
        return self

    def empty_coil(self):
        self.emptied_at.append(now())

    async def guard(self, seconds):
        reports = (lambda code, _, to=to: to.append(code) for to in (self.faults, self.events))
        work = stand_guard(self, self.bench, None, None, *reports, self.state)
        self.task = asyncio.create_task(work)
        await asyncio.sleep(seconds)


@pytest.mark.parametrize("name", ["heater", "first", "prober"])
@virtual
async def test_the_guard_tries_until_all_is_confirmed_and_tells_of_each_change_once(
    monkeypatch, name
):
    night = Night(monkeypatch, magnet=None, **{name: KeyError(0)})
    await night.guard(5.2)
    assert (night.task.done(), night.events, night.bench.tries[name]) == (False, ["unsafe"], 11)
    assert len(night.state.problems) == 1
    night.bench.trouble.clear()
    await asyncio.wait_for(night.task, 1)
    assert (night.events, night.state.problems) == (["unsafe", "guard"], [])
    assert {"heater", "first", "prober"} <= night.bench.done.keys()


@virtual
async def test_a_guard_needs_no_state_from_before():
    bench = Switches()
    await stand_guard(Bag(magnet=None), bench, None, None, pytest.fail, pytest.fail)
    assert "prober" in bench.done


@virtual
async def test_the_guard_stays_while_the_coil_carries_current_or_is_being_emptied(monkeypatch):
    night = Night(monkeypatch)
    await night.guard(5)
    assert (night.state.environment, night.events) == (night, ["guard"])
    assert (night.bench.connect.await_count, night.start.await_count) == (1, 1)
    night.energised, night.emptying = False, True
    await asyncio.sleep(5)
    assert not night.task.done()
    night.emptying = False
    await asyncio.wait_for(night.task, 1)
    assert (night.state.environment, night.emptied_at) == (None, [])


@pytest.mark.parametrize("energised", [True, False])
@virtual
async def test_a_magnet_that_was_not_held_is_confirmed_once_its_supply_is_read(
    monkeypatch, energised
):
    night = Night(monkeypatch)
    night.supply.read.side_effect, night.conditions.field_t = KeyError(0), None
    await night.guard(5)
    assert night.state.problems == ["the magnet is not confirmed held: 0"]
    night.energised, night.conditions.field_t = energised, 3.0 * energised
    await asyncio.sleep(1)
    assert night.state.problems == []


@virtual
async def test_a_bug_in_the_coils_watch_is_told_and_the_watch_begun_again(monkeypatch):
    night = Night(monkeypatch)
    night.start.side_effect = KeyError(0)
    await night.guard(2.2)
    assert (night.events, night.start.await_count) == (["unsafe"], 5)


@virtual
async def test_only_a_fault_that_needs_a_person_is_left_for_the_next_daemon(monkeypatch):
    night = Night(monkeypatch)
    await night.guard(1)
    night.report("magnet-link", "")
    night.faults_may_pass = False
    night.report("quench", "")
    assert (night.events, night.faults) == (["guard", "magnet-link"], ["quench"])


@pytest.mark.parametrize("began", [0, 50])
@virtual
async def test_the_time_to_parking_runs_from_the_first_guard_and_not_from_a_failed_take_over(
    monkeypatch, began
):
    await asyncio.sleep(began)
    night = Night(monkeypatch, park_after=10)
    await night.guard(6)
    night.task.cancel()
    await night.guard(5)
    assert night.emptied_at[0] == pytest.approx(began + 10, abs=0.11)
    night.emptying, night.emptied_at = True, []
    await asyncio.sleep(1)
    assert (night.events.count("park"), night.emptied_at) == (1, [])


@pytest.mark.parametrize("watching", [True, False])
@virtual
async def test_cell_safe_goes_through_the_watch_so_that_its_ramp_down_is_not_held(
    monkeypatch, watching
):
    night = Night(monkeypatch)
    assert await confirm_safe(night.bench, GuardState(environment=watching and night)) == []
    assert (night.secure_magnet.called, night.supply.read.called) == (watching, not watching)


@virtual
async def test_a_persons_order_to_park_empties_the_coil_at_once(monkeypatch):
    night = Night(monkeypatch)
    await night.guard(1)
    assert (night.emptied_at, night.state.conditions.field_t) == ([], 3.0)
    night.state.park_ordered = True
    await asyncio.sleep(0.2)
    assert (bool(night.emptied_at), night.events) == (True, ["guard"])
    night.energised, night.conditions = False, Bag(field_t=0.0)
    await asyncio.wait_for(night.task, 1)
    assert night.state.conditions.field_t == 0


@pytest.mark.parametrize(
    ("watch", "unconfirmed", "found"),
    [
        (None, [], ["an instrument is slow to answer"]),
        (None, ["on"], ["on"]),
        (Bag(emptying=True, hindrance="why"), ["on"], [f"{NOT_EMPTY}: why", "on"]),
        (Bag(emptying=False, hindrance=None), [], [f"{NOT_EMPTY}: its supply does not answer"]),
    ],
)
@virtual
async def test_parking_is_held_up_half_a_minute_after_its_last_headway(watch, unconfirmed, found):
    state = GuardState({"heater": unconfirmed}, Bag(emptying=True, hindrance=None))
    held_up = asyncio.create_task(until_held_up(state))
    await asyncio.sleep(100)
    state.environment = watch
    assert (await held_up, now()) == (found, pytest.approx(130, abs=0.3))


# The guard's process

LINK, DAEMON = 7, 8
DIED, ENDED = "the daemon has died", "the daemon has ended"
FROZEN = "the daemon was frozen, and has been killed"


def beat(armed=True, coil=None, last=False):
    return {"armed": armed, "coil": coil, "last": last}


class Process:
    """A `_GuardProcess` that hears a script of beats, "stall", "silence", "closed" and "exit"."""

    def __init__(self, monkeypatch, *script, stopped=False, kill=None):
        self.script, self.calls = list(script), Mock()
        self.calls.kill.side_effect = kill
        self.calls.notes = self.notes = Mock(coil=None, secured=False, keep=asyncio.Event().wait)
        self.notes.finish_writing, self.notes.until_safe_to_leave = AsyncMock(), AsyncMock()
        self.protect, self.close_links = AsyncMock(), AsyncMock()
        for name, fake in {
            "select": Bag(select=self._select),
            "receive": lambda link: self.heard if isinstance(self.heard, dict) else None,
            "send": self.calls.send,
            "signal": Bag(pidfd_send_signal=self.calls.kill, SIGKILL=signal.SIGKILL),
            "os": Bag(close=self.calls.close, getpid=int),
            "threading": Bag(Thread=lambda **how: Bag(start=self.calls.note_hang)),
            "is_stopped": lambda pid: stopped,
            "Instruments": lambda *given: object(),
            "GuardNotes": lambda *given: self.notes,
            "stand_guard": self.protect,
            "close_links": self.close_links,
        }.items():
            monkeypatch.setattr(_guard_process, name, fake)
        self.station = Mock(named=lambda role: [])
        self.guard = _guard_process._GuardProcess(
            Bag(station=self.station, twin=None, sockets=[], speed=1)
        )
        self.guard._sockets = [self.calls.listener]
        self.guard._announce = self.guard._until_twin_ends = asyncio.Event().wait
        self.guard._receive_visitors = asyncio.Event().wait
        self.calls.link.fileno = lambda: LINK
        self.daemon = Bag(link=self.calls.link, pid=0, descriptor=DAEMON, frozen_after_s=2)

    def _select(self, descriptors, *others):
        if descriptors == [DAEMON]:
            return self.calls.await_exit()
        if getattr(self, "heard", None) == "silence":
            self.heard = None  # it lasts for both of the guard's waits
            return [[]]
        self.heard = self.script.pop(0)
        if self.heard == "exit":
            self.heard = beat(armed=False)  # which is not there to be read
            return [[DAEMON]]
        return [[] if self.heard in ("silence", "stall") else [LINK]]

    def called(self):
        return [name for name, _, _ in self.calls.mock_calls]


@pytest.mark.parametrize(
    ("script", "how", "fate", "calls"),
    [
        ([beat(last=True)], {}, ENDED, ""),
        (["stall", beat(last=True)], {}, ENDED, ""),
        (["closed"], {}, DIED, "kill await_exit"),
        (["exit"], {"kill": ProcessLookupError}, DIED, "kill await_exit"),
        (["silence"], {}, FROZEN, "kill await_exit note_hang"),
        (["silence"], {"stopped": True}, FROZEN, "kill await_exit"),
        (["silence", "closed"], {"kill": PermissionError}, DIED, "kill kill await_exit"),
    ],
)
@virtual
async def test_the_guard_waits_until_its_daemon_can_no_longer_touch_an_instrument(
    monkeypatch, script, how, fate, calls
):
    beats = beat(armed=False), beat(coil={"state": "driven"}), beat()
    process = Process(monkeypatch, *beats, *script, **how)
    assert process.guard._watch(process.daemon) == fate
    assert process.called() == ["listener.listen", "listener.setblocking", *calls.split()]
    assert (process.notes.coil, process.script) == ({"state": "driven"}, [])
    process.calls.listener.setblocking.assert_called_with(False)


@pytest.mark.parametrize(
    ("script", "acts"),
    [
        (["closed"], False),
        ([beat(armed=False), "closed"], False),
        ([beat(), beat(armed=False, last=True)], False),
        ([beat(last=True)], True),
        ([beat(), "closed"], True),
    ],
)
@virtual
async def test_the_guard_acts_only_if_the_last_beat_was_armed(monkeypatch, script, acts):
    process = Process(monkeypatch, *script)
    await process.guard.run(process.daemon)
    ending = process.protect, process.close_links, process.notes.until_safe_to_leave
    assert [step.await_count for step in ending] == [acts] * 3
    assert (process.guard._notes.secured, process.notes.event.call_count) == (acts, 2 * acts)
    assert {"link.close", "close"} <= set(process.called())
    assert ("listener.listen" in process.called()) == (acts or script[0] == beat())


@virtual
async def test_the_guard_goes_back_to_work_when_the_daemon_that_took_over_dies(monkeypatch):
    process = Process(monkeypatch, beat(), "closed", "closed")
    guard, seen = process.guard, []

    async def protect(station, instruments, *others):
        seen.append(
            (instruments, guard._state.problems, guard._state.environment, guard._notes.secured)
        )
        guard._notes.secured = True  # as while it waits for the database
        guard._state.unconfirmed["heater"], guard._state.environment = ["on"], "watching"
        await asyncio.sleep(2)

    async def visit():
        await asyncio.sleep(99 if seen[1:] else 1)
        return process.daemon

    process.protect.side_effect, guard._receive_visitors = protect, visit
    await guard.run(process.daemon)
    (first, *_), (second, *left_over) = seen
    assert (first is second, left_over, guard._hand_overs) == (False, [[], None, False], 2)
    process.calls.send.assert_called_once_with(process.daemon.link, process.notes.contents())
    assert process.calls.listener.listen.call_count == 3


@pytest.mark.parametrize(
    ("has", "brings", "emptying", "field_t", "failed", "objection"),
    [
        ("magnet", ["supply"], None, None, 0, "protects"),
        ("supply", ["magnet"], None, None, 0, "protects"),
        ("magnet", ["magnet"], None, None, 2, ""),
        ("magnet", ["magnet"], True, 1.0, 1, ""),
        ("magnet", ["magnet"], True, 1.0, 2, "ramp-down first"),
        ("magnet", ["magnet"], False, 1.0, 2, ""),
        ("magnet", ["magnet"], True, None, 2, ""),
    ],
)
@virtual
async def test_the_guard_hands_over_unless_that_would_end_a_protection(
    monkeypatch, has, brings, emptying, field_t, failed, objection
):
    process = Process(monkeypatch)
    process.station.named = lambda role: [role] * (role == has)
    if emptying is not None:
        process.guard._state.environment = Bag(
            emptying=emptying, conditions=Conditions(field_t=field_t)
        )
    process.guard._hand_overs = failed
    found = process.guard._objection({"roles": brings})
    assert objection in found if objection else found == ""


@pytest.mark.parametrize(
    ("moved", "read", "refused"),
    [
        ("magnet", Conditions(field_t=0.0), True),
        ("thermostat", Conditions(temperature_k=4.0), True),
        ("magnet", Conditions(temperature_k=4.0), False),
        ("smu", Conditions(4.0, 1.0), False),
    ],
)
@virtual
async def test_an_address_may_change_unless_the_coil_is_watched_through_the_old_one(
    monkeypatch, moved, read, refused
):
    guard = Process(monkeypatch).guard
    guard._state.environment = Bag(emptying=False, conditions=read)
    assert ("another address" in guard._objection({"roles": [], "moved": [moved]})) == refused


# The daemon's side


class Beats:
    """A `Heartbeat` whose guards are links that keep what they are sent."""

    def __init__(self, monkeypatch, *notes):
        self.guards, self.ended, self.alarms, self.starts_fail = [], [], [], 0
        self.woken, self.heard_while_starting = [], []
        self.earlier = [Bag(link=Mock(heard=[]), ask=Mock(return_value=note)) for note in notes]
        monkeypatch.setattr(_heartbeat, "send", self._send)
        monkeypatch.setattr(_heartbeat, "_spawn", self._spawn)
        monkeypatch.setattr(_heartbeat, "_until_watching", self._until_watching)
        monkeypatch.setattr(_heartbeat, "wake", self.woken.append)
        monkeypatch.setattr(_heartbeat, "_end", lambda process, link: self.ended.append(link))
        monkeypatch.setattr(_heartbeat, "in_thread", AsyncMock(side_effect=lambda f, *_: f()))
        entries = {"old": Bag(role="smu"), "new": Bag(role="magnet")}
        orders = Bag(station=Mock(instruments=entries))
        self.heart = _heartbeat.Heartbeat(orders, Bag(guards=self.earlier, guarded={"old"}))
        self.heart.on_alarm = lambda code, message: self.alarms.append(message)

    def _send(self, link, message):
        link.heard.append(message)
        return link.dead is not True

    async def _until_watching(self, process, link):
        self.heard_while_starting.append(list(link.heard))

    def _spawn(self, orders):
        if self.starts_fail:
            self.starts_fail -= 1
            raise OSError("no memory")
        self.guards.append(link := Mock(heard=[]))
        return link.process, link


@virtual
async def test_an_earlier_guard_stays_armed_until_the_daemons_own_is(monkeypatch):
    beats = Beats(monkeypatch, {"note": 1}, None)
    await beats.heart.start_guard()
    assert await beats.heart.take_over() == [{"note": 1}]
    beats.heart.share({"a": 1})
    beats.heart.arm()
    beats.heart.share(None)
    earlier, finished = (guard.link for guard in beats.earlier)
    assert (earlier.heard, finished.heard) == ([beat(True, {"a": 1}), beat(False, last=True)], [])
    assert beats.guards[0].heard == [
        beat(False),
        beat(False, {"a": 1}),
        beat(True, {"a": 1}),
        beat(),
    ]
    assert beats.heard_while_starting == [[beat(False)]]
    assert beats.earlier[0].ask.call_args.kwargs["moved"] == ["magnet"]
    earlier.setblocking.assert_called_once_with(False)


@virtual
async def test_a_guard_that_has_ended_is_replaced_however_long_that_takes(monkeypatch):
    beats = Beats(monkeypatch)
    await beats.heart.start_guard()
    beating = asyncio.create_task(beats.heart.run())
    await asyncio.sleep(0.95)
    assert (len(beats.guards), len(beats.guards[0].heard)) == (1, 11)
    beats.guards[0].dead, beats.starts_fail = True, 3
    await asyncio.sleep(14)
    assert (len(beats.guards), len(beats.alarms), beats.ended) == (1, 2, beats.guards)
    await asyncio.sleep(2)
    beats.guards[1].dead = True
    await asyncio.sleep(6)
    assert (len(beats.guards), len(beats.alarms), beating.done()) == (3, 3, False)


@pytest.mark.parametrize("dead", [True, False])
@pytest.mark.parametrize("armed", [True, False])
@virtual
async def test_a_daemon_leaves_a_live_guard_behind_unless_it_has_disarmed(monkeypatch, armed, dead):
    beats = Beats(monkeypatch)
    await beats.heart.leave()
    await beats.heart.start_guard()
    beats.heart.arm()
    if not armed:
        beats.heart.disarm()
    beats.guards[0].dead = dead
    await beats.heart.leave()
    last = beats.guards[-1]
    assert (len(beats.guards), last.heard[-1]) == (1 + (armed and dead), beat(armed, last=True))
    assert (last.close.called, last.process.wait.called) == (True, not armed)
    assert beats.woken == [last.process.pid]


@virtual
async def test_a_daemon_that_can_leave_no_guard_says_so(monkeypatch):
    beats = Beats(monkeypatch)
    beats.heart.arm()
    beats.starts_fail = 1
    with pytest.raises(CellError, match="nothing protects"):
        await beats.heart.leave()
