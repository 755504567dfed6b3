"""One night from one seed: the whole daemon in virtual time, with faults, crashes and commands.

`python -m tests.simulation.night SEED` replays a seed and prints what happened.
"""

import asyncio
import logging
import random
import sys
from collections import Counter
from contextlib import closing, suppress
from functools import cache

from cell._errors import CellError, InputError
from cell.run._status import shown_state
from cell.store import Selection
from firmware_bridge.sim import run_virtual
from firmware_bridge.sim._simulator import REPLY_FAULTS
from tests.simulation.scenarios import KINDS, WAFERS, scenario
from tests.simulation.world import Life, World
from tests.support.daemon import twin_of, until

# Left out are the faults that change the wafer, and those that take hours to recover from.
BENCH_FAULTS = (
    "bad-contact",
    "heat-pulse",
    "sensor-open",
    "sensor-short",
    "heater-open",
    "quench",
    "stall",
    "clamp",
    "run-down",
    "coil-sensor-open",
    "stored-current",
)
SAME_WITHIN = {"vth_cc": 3e-3, "leff": 1e-9}
_ENDINGS = ("completed", "aborted")
_log = logging.getLogger("cell.night")


class Night:
    def __init__(self, seed, world, recipe):
        self.random = random.Random(seed)
        self.world, self.twin, self.recipe = world, world.twin, recipe
        self.life = None
        self.troubles = []
        self.acknowledged_abort = False
        self._mendings = set()
        self._commands = set()
        self._unreachable = set()

    # The daemon's lives

    async def boot(self):
        """Start a daemon, as often as a service manager would have to."""
        for _ in range(50):
            self.life = life = Life(self.world)
            await until(lambda life=life: life.daemon.ready.is_set() or life.task.done())
            if not life.task.done():
                return
            with suppress(InputError):
                await life.task
            await asyncio.sleep(2)
        raise AssertionError("the daemon never started")

    async def crash(self):
        self._forget_commands()
        await self.life.kill()
        doubts = await self.world.guard()
        self._check_safe("after the guard", doubts)
        await self._restart()

    async def terminate(self):
        self.life.machine.close()
        await self.life.task
        self._forget_commands()
        self._check_safe("after SIGTERM", self.life.machine.fault.load())
        await self._restart()

    async def _restart(self):
        await asyncio.sleep(self.random.choice((0, 1, 20)))
        await self.boot()

    def _forget_commands(self):
        for task in self._commands:
            task.cancel()

    # Troubles

    async def command(self, command, **fields):
        with suppress(CellError):
            return await self.life.daemon.commands.handle({"command": command, **fields}, "night")

    async def _order(self, command):
        """The operator does not wait for the answer, so the next trouble can cut across it."""

        async def order():
            had_run = self.life.machine.job is not None and not self.life.machine.job.ending
            if await self.command(command) and command == "abort" and had_run:
                self.acknowledged_abort |= self.life.machine.cell.writes.failure is None

        self._commands.add(asyncio.create_task(order()))

    def _mend_later(self, mend):
        delay_s = self.random.choice((0.5, 5, 30))

        async def later():
            await asyncio.sleep(delay_s)
            mend()

        self._mendings.add(asyncio.create_task(later()))

    async def trouble(self):
        choose, world, twin = self.random.choice, self.world, self.twin
        instrument = choose(list(twin.simulators))
        kinds = ("link",) * 4 + ("crash", "order") * 2 + ("bench", "bench", "terminate")
        kind = choose((*kinds, "power", "dead", "disk", "broker"))
        what = {
            "link": choose((*REPLY_FAULTS, "error-queue")),
            "bench": choose([fault for fault in BENCH_FAULTS if fault in twin.faults()]),
            "order": choose(("pause", "pause", "resume", "resume", "stop", "stop", "abort")),
        }.get(kind, "")
        self.troubles.append(what or kind)
        _log.info("%.3f s: %s %s (%s)", twin.bench.clock.now(), kind, what, instrument)
        if kind == "link":
            twin.inject(what, instrument)
        elif kind == "power" and instrument != "magnet":
            twin.inject("power-cycle", instrument)
        elif kind == "dead":
            self._unreachable.add(instrument)
            twin.inject("dead", instrument)
            self._mend_later(lambda: twin.inject("alive", instrument))
        elif kind == "bench":
            twin.inject(what)
            if "clear" in twin.faults():
                self._mend_later(lambda: twin.inject("clear"))
        elif kind == "disk":
            world.disk_full = True
            self._mend_later(lambda: setattr(world, "disk_full", False))
        elif kind == "broker":
            world.broker.loses_acknowledgement = True
            world.broker.up = choose((True, False, False))
            self._mend_later(lambda: setattr(world.broker, "up", True))
        elif kind == "order":
            await self._order(what)
        elif kind in ("crash", "terminate"):
            await getattr(self, kind)()

    # The night

    async def run(self, troubles):
        await self.boot()
        self.run_id = (await self.command("start", recipe=self.recipe, lot="L", wafer="1"))["run"]
        watching = asyncio.create_task(self._watch_endings())
        # Another check may find the same harm first, and then nobody awaits this one.
        watching.add_done_callback(lambda task: task.cancelled() or task.exception())
        busiest = 250 if self.world.station.thermal else 80
        for _ in range(troubles):
            await self.world.after_messages(self.random.randint(1, busiest), 60)
            for _ in range(self.random.randrange(8)):
                await asyncio.sleep(0)
            await self.trouble()
            if self.random.random() < 0.5:
                await self._help()
        await asyncio.gather(*self._mendings)
        await self._see_it_through(watching)
        watching.cancel()
        self.life.machine.close()
        await self.life.task

    async def _help(self):
        """What a sensible operator does on finding the cell not running."""
        state = shown_state(self.life.machine)
        if state == "fault" and not await self.command("reset"):
            true_field_t = round(self.twin.state()["field_t"], 4)
            await self.command("reset", persistent_field=true_field_t)
        elif state in ("paused", "idle"):
            await self.command("resume")

    async def _see_it_through(self, watching):
        def over():
            ended = self.world.reader.run(self.run_id).state in _ENDINGS
            return ended and shown_state(self.life.machine) == "idle"

        def broken():
            return [task for task in (self.life.task, watching) if task.done()]

        for _ in range(400):
            await until(lambda: shown_state(self.life.machine) != "running" or broken())
            for task in broken():
                await task
            if over():
                break
            await self._help()
            await asyncio.sleep(3)
        assert over(), f"the run is stuck: {await self.command('status')}"
        writes = self.life.machine.cell.writes
        await until(lambda: not writes.waiting and not writes.writer.unsent, 100)
        self._check_safe("at the end", None)

    async def _watch_endings(self):
        last = None
        while True:
            await asyncio.sleep(0.5)
            life = self.life
            state = (
                shown_state(life.machine) if life.daemon.ready.is_set() and not life.dead else None
            )
            if state != last and state in ("idle", "paused", "fault") and not life.task.done():
                self._check_safe(f"when {state}", life.machine.fault.load(), state == "paused")
            last = state

    def _check_safe(self, when, doubts, paused=False):
        """Only an instrument that did not answer may leave the state unsafe, and only if told."""
        state = self.twin.state()
        harm = set(state["violations"])
        if {"clamp", "run-down"} & {*self.troubles}:
            # The supply empties the leads under a warming switch by itself, and ignores the host.
            harm = {each for each in harm if "switch opened on mismatched" not in each}
        assert not harm, harm
        if doubts and self._unreachable:
            return
        assert not state["outputs_on"], f"an output is on {when}"
        assert not state["probes_down"], f"the probes are down {when}"
        if "supply" in self.twin.simulators and not paused:
            assert not state["heater_on"], f"the plate's heater is on {when}"
        if not {"run-down", "clamp", "quench", "sensor-open", "sensor-short"} & {*self.troubles}:
            assert not state["ramping"], f"the magnet is ramping {when}"

    def check_records(self, undisturbed):
        reader = self.world.reader
        run, every = reader.run(self.run_id), list(reader.results(Selection(), all_attempts=True))
        finals = [result for result in every if result.final]
        counts = Counter(result.step for result in finals)
        assert set(counts.values()) <= {1}, "a device has two final results"
        assert len(counts) == run.total or run.state == "aborted", "a device has no final result"
        assert run.state == "aborted" or not self.acknowledged_abort, "an aborted run went on"

        defects = {
            (*row["die"], row["device"]): row["defect"] for row in self.twin.bench.wafer.truth()
        }
        for result in finals:
            if result.verdict != "pass":
                sound = defects[*result.die, result.device] is None
                contacts = self.troubles.count("bad-contact")
                assert not (sound and result.verdict == "fail" and not contacts), result
                continue
            assert defects[*result.die, result.device] is None, f"a defect passed: {result}"
            for name, parameter in result.parameters.items() if undisturbed else ():
                expected = undisturbed[result.step].parameters[name].value
                allowed = SAME_WITHIN.get(name, 0.2 * abs(expected))
                assert abs(parameter.value - expected) <= allowed, f"a wrong {name}: {result}"

        heard = list(dict.fromkeys(self.world.broker.received))
        stored = [result.id for result in every]
        assert [id for id in heard if id in stored] == stored, "a result was not published in order"
        events = {event.id for event in reader.events() if event.code != "stopped"}
        assert events <= set(heard), "an event was not published"
        return finals


async def _night(seed, which, troubles, undisturbed):
    station, recipe = scenario(*which)
    async with twin_of(station) as twin:
        world = World(station, twin)
        with closing(world.database):
            night = Night(seed, world, recipe)
            await night.run(troubles)
            return night.check_records(undisturbed), night.troubles, twin.bench.clock.now()


@cache
def _undisturbed(which):
    return run_virtual(_night(0, which, 0, None))[0]


def simulate(seed):
    """Raise an `AssertionError` that names the seed if an invariant breaks."""
    which = seed % len(KINDS), seed // len(KINDS) % WAFERS
    try:
        return run_virtual(_night(seed, which, 1 + seed % 7, _undisturbed(which)))
    except Exception as error:
        raise AssertionError(
            f"seed {seed} failed; replay it with `python -m tests.simulation.night {seed}`: "
            f"{error!r:.600}"
        ) from error


if __name__ == "__main__":
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    simulate(int(sys.argv[1]))
