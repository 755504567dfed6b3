"""Runs plug-in methods in other processes, where they can neither crash nor stall the daemon."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import wraps
from importlib.metadata import EntryPoint
from multiprocessing.connection import Pipe
from pathlib import Path
from typing import Any

from cell.extract import Method, Settings
from cell.extract._internal import load_plug_ins_with

_CALL_S = 100.0  # within the sequencer's deadline for a device
_LOOK_S = 0.05
_MAX_BUSY = 3
_MAX_REPLY_BYTES = 16 << 20
_MAX_PAGES = max(os.sysconf("SC_PHYS_PAGES") // 4, (512 << 20) // os.sysconf("SC_PAGE_SIZE"))


class PlugInError(Exception):
    """A plug-in raised an exception, or its process ended or had to be ended."""


@contextmanager
def isolated_plug_ins() -> Iterator[None]:
    """No process is started until a recipe is read, and none if no plug-in is installed."""
    workers = _Workers()
    load_plug_ins_with(workers.load)
    try:
        yield
    finally:
        load_plug_ins_with(EntryPoint.load)
        workers.close()


class _Workers:
    """Each call has a worker to itself, so none waits behind one that an aborted run has left."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: _Worker | None = None
        self._busy: list[_Worker] = []
        self._closed = False
        self._isolated: dict[Method, Method] = {}

    def load(self, entry: EntryPoint) -> object:
        """The daemon needs the method's settings, and imports only what a worker has survived."""
        self._call(entry, None)
        found = entry.load()
        if not isinstance(found, Method):
            return found
        if str(getattr(found.function, "__module__", "")).startswith("cell.extract."):
            return found

        @wraps(found.function)
        def function(data: object, settings: Settings) -> Any:
            # The state alone, since a class that a function made cannot be pickled.
            return self._call(entry, (data, settings.__getstate__()))

        return self._isolated.setdefault(found, replace(found, function=function))

    def _call(self, entry: EntryPoint, call: object) -> Any:
        request, worker = pickle.dumps((entry.value, call)), self._take()
        try:
            problem, outcome = pickle.loads(worker.exchange(request))
        except PlugInError as error:
            problem, outcome = str(error), ""
        except BaseException:
            worker.kill()
            raise
        finally:
            self._give_back(worker)
        if problem is None:
            return outcome
        failure = PlugInError(f"{entry.value} {problem}")
        failure.add_note(outcome)
        raise failure

    def _take(self) -> "_Worker":
        with self._lock:
            if self._closed:
                raise PlugInError("the daemon is ending")
            worker, self._idle = self._idle, None
            if worker is not None and not worker.alive():
                worker.close()
                worker = None
            for abandoned in self._busy[: 1 - _MAX_BUSY]:
                abandoned.kill()
            self._busy.append(worker := worker or _Worker())
            return worker

    def _give_back(self, worker: "_Worker") -> None:
        with self._lock:
            self._busy.remove(worker)
            if worker.alive() and self._idle is None and not self._closed:
                self._idle = worker
                return
        worker.close()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for worker in self._busy:
                worker.kill()
            if self._idle is not None:
                self._idle.close()


class _Worker:
    """A new interpreter, which inherits no lock, link or thread."""

    def __init__(self) -> None:
        self._channel, channel = Pipe()
        lifeline, self._lifeline = Pipe(duplex=False)
        self._killed = False
        with channel, lifeline:
            given = channel.fileno(), lifeline.fileno()
            program = Path(__file__).with_name("_plug_in_worker.py")
            self._process = subprocess.Popen(
                [sys.executable, "-Pu", program, *map(str, given)],
                stdin=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                pass_fds=given,
                start_new_session=True,
            )

    def exchange(self, request: bytes) -> bytes:
        with self._watched() as limits:
            try:
                self._channel.send_bytes(request)
                return self._channel.recv_bytes(_MAX_REPLY_BYTES)
            except (EOFError, OSError):
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(1.0)  # to learn how it ended
                self.kill()
        raise PlugInError(limits[0] if limits else _ending(self._process.wait()))

    @contextmanager
    def _watched(self) -> Iterator[list[str]]:
        """Kill the process at a limit, which ends any wait for it. Yields the limit passed."""
        over, deadline = threading.Event(), time.monotonic() + _CALL_S
        passed: list[str] = []

        def watch() -> None:
            while not (passed or over.wait(_LOOK_S)):
                if time.monotonic() > deadline:
                    passed.append(f"gave no answer within {_CALL_S:g} s")
                elif self._pages() > _MAX_PAGES:
                    passed.append("used too much memory")
                elif not self.alive():  # a child of its own may still hold the channel
                    self.kill()
                    return
            if passed:
                self.kill()

        (watcher := threading.Thread(target=watch, name="plug-in limits", daemon=True)).start()
        try:
            yield passed
        finally:
            over.set()
            watcher.join()

    def _pages(self) -> int:
        with suppress(OSError):
            return int(Path(f"/proc/{self._process.pid}/statm").read_text().split()[1])
        return 0

    def alive(self) -> bool:
        return not self._killed and self._process.poll() is None

    def kill(self) -> None:
        if not self._killed:
            self._killed = True
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)

    def close(self) -> None:
        if self.alive():
            self.kill()
        self._lifeline.close()
        self._channel.close()
        self._process.wait()


def _ending(code: int) -> str:
    if code >= 0:
        return f"ended its process with exit code {code}"
    names = {number.value: number.name for number in signal.Signals}
    return f"was ended by {names.get(-code, f'signal {-code}')}"
