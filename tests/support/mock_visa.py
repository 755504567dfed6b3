"""A GPIB board behind a VISA library that behaves as a vendor's does."""

import asyncio
import threading
from contextlib import contextmanager
from itertools import count

from pyvisa.constants import ResourceAttribute, StatusCode
from pyvisa.highlevel import VisaLibraryBase
from pyvisa.util import LibraryPath

_names = count()


class _Talker:
    """An instrument's output buffer, which empties only as the controller reads."""

    def __init__(self, simulator):
        self.simulator = simulator
        self.output = bytearray()
        self.filled = threading.Condition()
        simulator.attach(self)

    def send(self, data):
        with self.filled:
            self.output += data
            self.filled.notify()

    def hang_up(self):
        self.simulator.attach(self)  # GPIB has no connection to lose


class MockVisa(VisaLibraryBase):
    """A read that times out loses what it had gathered. Each call has the whole bus.

    `calls` lists (address, operation, bytes moved, seconds allowed); `collisions` counts the calls
    that found the bus taken.
    """

    def __new__(cls):
        return super().__new__(cls, LibraryPath(f"mock{next(_names)}"))

    def _init(self):
        self.calls, self.collisions = [], 0
        self._loop = asyncio.get_running_loop()
        self._bus = threading.Lock()
        self._talkers, self._sessions, self._numbers = {}, {}, count(2)

    def plug_in(self, address, simulator):
        self._talkers[address] = _Talker(simulator)

    def open_default_resource_manager(self):
        return 1, StatusCode.success

    def open(self, session, resource_name, access_mode=None, open_timeout=None):
        number = next(self._numbers)
        self._sessions[number] = {"address": resource_name}
        return number, StatusCode.success

    def close(self, session):
        return StatusCode.success

    def disable_event(self, *arguments):
        return StatusCode.success

    discard_events = disable_event

    def set_attribute(self, session, attribute, state):
        self._sessions[session][attribute] = state
        return StatusCode.success

    def get_attribute(self, session, attribute):
        return self._sessions[session][attribute], StatusCode.success

    def _allowed_s(self, session):
        return self._sessions[session][ResourceAttribute.timeout_value] / 1000

    @contextmanager
    def _addressing(self, session, operation):
        address, moved = self._sessions[session]["address"], bytearray()
        if address not in self._talkers:
            self.handle_return_value(session, StatusCode.error_no_listeners)
        self.collisions += self._bus.locked()
        with self._bus:
            try:
                yield self._talkers[address], moved
            finally:
                self.calls.append((address, operation, bytes(moved), self._allowed_s(session)))

    def _in_loop(self, function, *arguments):
        async def call():
            return function(*arguments)

        return asyncio.run_coroutine_threadsafe(call(), self._loop).result()

    def write(self, session, data):
        with self._addressing(session, "write") as (talker, moved):
            moved += data
            self._in_loop(talker.simulator.receive, talker, data)
        return len(data), StatusCode.success

    def read(self, session, count):
        end = self._sessions[session][ResourceAttribute.termchar]
        with self._addressing(session, "read") as (talker, moved), talker.filled:
            output = talker.output
            done = talker.filled.wait_for(
                lambda: len(output) >= count or end in output, self._allowed_s(session)
            )
            moved += output[: min(count, output.find(end) + 1 or count)]
            del output[: len(moved)]
        if not done:
            self.handle_return_value(session, StatusCode.error_timeout)
        ended = moved[-1] == end
        status = StatusCode.success if ended else StatusCode.success_max_count_read
        return bytes(moved), self.handle_return_value(session, status)

    def read_stb(self, session):
        with self._addressing(session, "poll") as (talker, _):
            return self._in_loop(talker.simulator.status_byte), StatusCode.success

    def clear(self, session):
        with self._addressing(session, "clear") as (talker, _):
            self._in_loop(talker.simulator.device_clear)
            talker.output.clear()
        return StatusCode.success
