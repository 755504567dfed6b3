"""Repeats the role calls that a trace holds, with the trace in place of the instruments."""

import asyncio
from pathlib import Path

from firmware_bridge._catalogue import Connection, drivers, make_drivers
from firmware_bridge._clock import Clock
from firmware_bridge._errors import InstrumentError
from firmware_bridge.drivers._driver import Driver
from firmware_bridge.links._trace import Player, TraceMismatch, describe, operations
from firmware_bridge.links._trace_file import Event, decode, encode, read_sessions


async def repeat_calls(path: Path | str) -> int:
    """Raise `TraceMismatch` unless each call sends and gives what it did. Returns their number.

    It waits as long as the instruments did, so run it on virtual time.
    """
    count = 0
    for session in read_sessions(path):
        for link in (event for event in session if event["event"] == "link"):
            count += await _Repetition(path, session, link).run()
    return count


def connections(session: list[Event], link: Event) -> list[Connection]:
    """The station's entries on one link of a trace, the link's owner first."""
    found = [
        Connection(e["instrument"], e["model"], link["address"], e["options"], link["timeout_s"])
        for e in session
        if e["event"] == "driver" and e["link"] == link["instrument"]
    ]
    if unknown := [entry.model for entry in found if entry.model not in drivers()]:
        raise ValueError(f"the trace needs a driver for {unknown[0]!r}; install it")
    return sorted(found, key=lambda entry: entry.name != link["instrument"])


class _Repetition:
    """The calls on one link. Each starts where it did, so calls that overlapped do so again."""

    def __init__(self, path: Path | str, session: list[Event], link: Event) -> None:
        self._path = path
        entries = connections(session, link)
        names = {entry.name for entry in entries}
        events = [e for e in session if e.get("instrument") in names or e["event"] == "gap"]
        if link.get("continued"):  # what the drivers remembered is in the file before
            first = next((e["line"] for e in events if _is_connect(e)), float("inf"))
            events = [event for event in events if event["line"] >= first]
        self._calls = [event for event in events if event["event"] == "call"]
        self._returns = {e["call"]: e for e in events if e["event"] == "return"}
        self._player = Player(path, link["instrument"], events if self._calls else ())
        self._player.played = self._played
        if link.get("continued") and (steps := self._player.events) and steps[0]["event"] != "open":
            steps.appendleft({"event": "open", "line": steps[0]["line"]})
        speed = next((e["speed"] for e in session if e["event"] == "driver"), 1.0)
        self._drivers = make_drivers(entries, Clock(speed), lambda *_: self._player)
        self._tasks: dict[int, asyncio.Task[None]] = {}
        self._progress = asyncio.Event()
        # A call that was cancelled, or died with its process, is cancelled at the same point.
        self._last_steps: dict[int, Event] = {}
        for step in self._player.events:
            if "call" in step and not self._last_steps.get(step["call"], {}).get("cancelled"):
                self._last_steps[step["call"]] = step

    async def run(self) -> int:
        try:
            for call in self._calls:
                await self._reach(call["line"])
                if self._finished(call["call"]) or call["call"] in self._last_steps:
                    task = asyncio.create_task(
                        self._repeat(self._drivers[call["instrument"]], call)
                    )
                    task.add_done_callback(lambda _: self._progress.set())
                    self._tasks[call["call"]] = task
                    await asyncio.sleep(0)
            await self._reach(float("inf"))
        finally:
            for task in self._tasks.values():
                task.cancel()
            await asyncio.gather(*self._tasks.values(), return_exceptions=True)
        return len(self._calls)

    def _finished(self, number: int) -> bool:
        return not self._returns.get(number, {"cancelled": True}).get("cancelled")

    def _played(self, step: Event) -> None:
        number = step.get("call", 0)
        if self._last_steps.get(number) is step and not self._finished(number):
            self._tasks[number].cancel()
        self._progress.set()

    async def _reach(self, line: float) -> None:
        """Wait until all that the trace holds before this line has happened."""
        while True:
            self._progress.clear()
            for number in [number for number, task in self._tasks.items() if task.done()]:
                if not (task := self._tasks.pop(number)).cancelled():
                    task.result()
            steps = self._player.events
            behind = bool(steps) and steps[0]["line"] < line
            if behind and not self._tasks:
                raise TraceMismatch(self._path, steps[0]["line"], describe(steps[0]), "nothing")
            ends = (self._returns.get(number, {}).get("line", 1e99) for number in self._tasks)
            if not behind and not any(end < line for end in ends):
                return
            await self._progress.wait()

    async def _repeat(self, driver: Driver, call: Event) -> None:
        if call["method"] not in operations(driver):
            raise TraceMismatch(self._path, call["line"], f"a {call['method']}()", "no such method")
        keywords = {key: decode(value) for key, value in call["kwargs"].items()}
        try:
            result = await getattr(driver, call["method"])(*map(decode, call["args"]), **keywords)
            got = {"result": encode(result)}
        except (InstrumentError, ValueError) as error:
            got = {"error": type(error).__name__, "message": str(error)}
        then = self._returns.get(call["call"], {})
        expected = {key: then[key] for key in ("result", "error") if key in then}
        if expected and any(got.get(key, ...) != value for key, value in expected.items()):
            raise TraceMismatch(self._path, then["line"], str(expected)[:400], str(got)[:400])


def _is_connect(event: Event) -> bool:
    return bool(event["event"] == "call" and event["method"] == "connect")
