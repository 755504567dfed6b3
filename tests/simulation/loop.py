"""Virtual time with what an operating system adds: processes, and threads that are few."""

import asyncio
import contextvars
import heapq
import itertools
import math
from collections import deque
from concurrent.futures import ThreadPoolExecutor

from firmware_bridge.sim._virtual import VirtualLoop

DEFAULT_WORKERS = 2  # fewer than any real host has, so that a short night can use them up
_PROCESS = contextvars.ContextVar("process", default=None)


class Process:
    """Tasks that are stopped, continued and killed together. What they start belongs to it too."""

    def __init__(self):
        self.dead = False
        self.tasks = {}
        self.links = []
        self.set_aside = None
        """While it is stopped, the calls that have fallen due."""
        self._loop = asyncio.get_running_loop()
        self._context = contextvars.Context()
        self._context.run(_PROCESS.set, self)

    @property
    def stopped(self):
        return self.set_aside is not None

    def start(self, work):
        return self._loop.create_task(work, context=self._context.copy())

    def signal(self, handler):
        self._loop.call_soon(handler, context=self._context.copy())

    def stop(self):
        if not self.dead:
            self.set_aside = self.set_aside or []

    def go_on(self):
        calls, self.set_aside = self.set_aside or [], None
        self._loop.due += calls

    async def kill(self):
        """Its cables and its disk refuse a dead process, so its unwinding has no effect."""
        self.dead = True
        self.go_on()
        while self.links:
            await self.links.pop().close()
        while self.tasks:
            for task in list(self.tasks):
                task.cancel()
            await asyncio.sleep(0)

    def adopt(self, task):
        self.tasks[task] = None
        task.add_done_callback(self._forget, context=contextvars.Context())

    def _forget(self, task):
        del self.tasks[task]
        if self.dead and not task.cancelled():
            task.exception()


class _Call:
    __slots__ = ("args", "callback", "context")

    def __init__(self, callback, args, context):
        self.callback, self.args = callback, args
        self.context = contextvars.copy_context() if context is None else context

    def cancel(self):
        self.callback = None


class _Timer(_Call):
    __slots__ = ("due_s",)

    def when(self):
        return self.due_s


class _Pool:
    def __init__(self, executor):
        self.waiting = deque()
        self.free = DEFAULT_WORKERS if executor is None else math.inf
        if isinstance(executor, ThreadPoolExecutor):
            self.free = executor._max_workers


class NightLoop(VirtualLoop):
    """Work meant for a thread still runs in place, but keeps its worker for the time it `takes`."""

    def __init__(self):
        self.due = []
        self._now = self._taken_s = 0.0
        self._timers, self._order, self._pools = [], itertools.count(), {}
        super().__init__()

    def time(self):
        return self._now

    def call_soon(self, callback, *args, context=None):
        self.due.append(call := _Call(callback, args, context))
        return call

    call_soon_threadsafe = call_soon

    def call_at(self, when, callback, *args, context=None):
        call = _Timer(callback, args, context)
        call.due_s = when
        heapq.heappush(self._timers, (when, next(self._order), call))
        return call

    def call_later(self, delay, callback, *args, context=None):
        return self.call_at(self._now + delay, callback, *args, context=context)

    def create_task(self, coro, *, context=None, **options):
        task = super().create_task(coro, context=context, **options)
        if process := _PROCESS.get() if context is None else context.get(_PROCESS):
            process.adopt(task)
        return task

    def _run_once(self):
        while not self.due:
            if not self._timers:
                raise RuntimeError("deadlock: every task waits and no timer is set")
            when, _, call = heapq.heappop(self._timers)
            if call.callback is not None:
                self._now = max(when, self._now + 1e-9)
                self.due.append(call)
        calls, self.due = self.due, []
        for call in calls:
            process = call.context.get(_PROCESS)
            if process is not None and process.set_aside is not None:
                process.set_aside.append(call)
            elif call.callback is not None:
                call.context.run(call.callback, *call.args)

    def takes(self, seconds):
        """Called from work in a thread: it blocks for this long, which may be for ever."""
        self._taken_s += seconds

    def run_in_executor(self, executor, func, *args):
        key = _PROCESS.get(), executor
        pool = self._pools.get(key) or self._pools.setdefault(key, _Pool(executor))
        pool.waiting.append((future := self.create_future(), func, args))
        self._employ(pool)
        return future

    def _employ(self, pool):
        while pool.free and pool.waiting:
            future, func, args = pool.waiting.popleft()
            if future.cancelled():
                continue
            pool.free -= 1
            self._taken_s = 0.0
            try:
                outcome = future.set_result, func(*args)
            except Exception as error:
                outcome = future.set_exception, error
            if not self._taken_s:
                self.call_soon(self._finish, pool, future, *outcome)
            elif self._taken_s < math.inf:
                self.call_later(self._taken_s, self._finish, pool, future, *outcome)

    def _finish(self, pool, future, deliver, value):
        pool.free += 1
        if not future.cancelled():
            deliver(value)
        self._employ(pool)


def run_night(main):
    loop = NightLoop()
    try:
        return loop.run_until_complete(main)
    finally:
        while leftover := asyncio.all_tasks(loop):
            for task in leftover:
                task.cancel()
            loop.run_until_complete(asyncio.wait(leftover, timeout=1))
        loop.run_until_complete(loop.shutdown_asyncgens())
        loop.close()
