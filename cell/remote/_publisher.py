"""Sends the outbox and the live topics. A missing broker never holds up anything else."""

import asyncio
import json
import logging
from collections.abc import Callable, Mapping
from contextlib import AbstractAsyncContextManager, suppress
from functools import partial
from typing import Any, Protocol

from cell.store._journal import Journal
from cell.store._recorder import Recorder

BATCH = 100
_LOOK_S = 0.2
_LIVE_S = 1.0
_RETRY_S = (0.5, 1.0, 2.0, 4.0)
# A broker drops what nobody has subscribed to. After an outage, subscribers get a head start.
_SUBSCRIBERS_RETURN_S = 3.0
_FAREWELL_S = 2.0
_log = logging.getLogger("cell")
Message = Mapping[str, Any]


class Session(Protocol):
    async def publish(self, messages: list[tuple[str, str]], qos: int, retain: bool) -> None: ...


Connect = Callable[[str, object], AbstractAsyncContextManager[Session]]


class Publisher:
    """A message leaves the outbox only once the broker has acknowledged it.

    `live` gives the topics that are sent each second at QoS 0 and never stored.
    """

    def __init__(
        self,
        cell: str,
        recorder: Recorder,
        connect: Connect,
        status: Callable[[], Message],
        live: Callable[[], Mapping[str, Message]],
    ) -> None:
        self._prefix = f"cell/{cell}/"
        self._recorder = recorder
        self._connect = connect
        self._status = status
        self._live = live
        self._committed = asyncio.Event()
        self._failures = 0
        recorder.on_commit = self._committed.set

    async def run(self) -> None:
        while True:
            try:
                async with self._connect(self._prefix + "status", self._offline()) as session:
                    await self._serve(session)
            except ConnectionError as error:
                if not self._failures:
                    _log.warning("no MQTT broker (%s); messages wait in the outbox", error)
                self._failures += 1
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError  # a failed disconnect has masked it
            await asyncio.sleep(_RETRY_S[min(self._failures, len(_RETRY_S)) - 1])

    def _offline(self) -> Message:
        """It is written at connection, so it carries nothing that would be stale when sent."""
        status = self._status()
        kept = {key: status[key] for key in ("schema", "cell")}
        return dict.fromkeys(status) | kept | {"state": "offline"}

    async def _serve(self, session: Session) -> None:
        loop = asyncio.get_running_loop()
        drain_from = loop.time() + (_SUBSCRIBERS_RETURN_S if self._failures else 0.0)
        if self._failures:
            _log.info("the MQTT broker is back")
        self._failures = 0
        shown, live_at = None, 0.0
        try:
            while True:
                self._committed.clear()
                status, due = self._status(), loop.time() >= live_at
                if due or _gist(status) != shown:
                    await self._send(session, {"status": status}, qos=1, retain=True)
                    shown = _gist(status)
                if due:
                    await self._send(session, self._live(), qos=0, retain=False)
                    live_at = loop.time() + _LIVE_S
                if loop.time() < drain_from or not await self._drain(session):
                    with suppress(TimeoutError):
                        async with asyncio.timeout(_LOOK_S):
                            await self._committed.wait()
        except asyncio.CancelledError:
            # Leaving cleanly sends no will, so say it ourselves.
            with suppress(Exception):
                async with asyncio.timeout(_FAREWELL_S):
                    await self._send(session, {"status": self._offline()}, qos=1, retain=True)
            raise

    async def _send(
        self, session: Session, messages: Mapping[str, Message], *, qos: int, retain: bool
    ) -> None:
        encoded = [(self._prefix + topic, json.dumps(m)) for topic, m in messages.items()]
        await session.publish(encoded, qos, retain)

    async def _drain(self, session: Session) -> bool:
        """Send one batch. False if there was none to send."""
        recorder = self._recorder
        if not recorder.journal.unsent or recorder.failure:
            return False
        rows = await recorder.read(lambda journal: journal.outbox(BATCH))
        if not rows:
            return False
        await session.publish([(self._prefix + topic, text) for _, topic, text in rows], 1, False)
        recorder.submit(partial(Journal.mark_sent, through=rows[-1][0]))
        while not (await recorder.settled_within(_LOOK_S) or recorder.failure):
            pass
        return True


def _gist(status: Message) -> tuple[object, ...]:
    return status["state"], status["run"], status["fault"], status["waiting"], status["alarms"]
