"""The twin: a bench, and a simulator for each of a station's instruments."""

import asyncio
import re
import socket
from collections import defaultdict
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from functools import cache, partial
from typing import Any, cast

from firmware_bridge._catalogue import Connection, subclasses_in
from firmware_bridge._clock import Clock
from firmware_bridge._tasks import task_group
from firmware_bridge.links._link import Dialect
from firmware_bridge.links._memory import MemoryTransport
from firmware_bridge.sim import instruments
from firmware_bridge.sim._simulator import LINK_FAULTS, Port, Simulator
from firmware_bridge.sim.physics._bench import Bench, BenchSpec

_LOOPBACK = re.compile(
    r"(?:TCPIP\d*::|(?:ASRL)?socket://)(127\.0\.0\.1|localhost)::?(\d+)(?:::SOCKET|::INSTR)?", re.I
)


@cache
def simulators() -> Mapping[str, type[Simulator]]:
    """The simulator of each driver's model."""
    found = subclasses_in(instruments, Simulator, "models")  # type: ignore[type-abstract]
    return {model: simulator for simulator in found for model in simulator.models}


class Twin:
    """Raises `ValueError` for a station that it cannot stand in for."""

    def __init__(self, connections: Sequence[Connection], spec: BenchSpec, clock: Clock) -> None:
        self.connections = connections
        self.bench = Bench(spec, clock)
        by_address = defaultdict(list)
        for connection in connections:
            if connection.model not in simulators():
                raise ValueError(f"{connection.name}: the twin has no {connection.model}")
            by_address[connection.address].append(connection)
        self._at = {
            address: simulators()[sharing[0].model](self.bench, sharing)
            for address, sharing in by_address.items()
        }
        self.simulators = {c.name: self._at[c.address] for c in connections}

    @asynccontextmanager
    async def running(self) -> AsyncIterator["Twin"]:
        """Keep the instruments and the bench alive. A simulator's own error ends the block."""
        async with task_group() as group:
            tasks = [group.create_task(part.run()) for part in self._at.values()]
            tasks.append(group.create_task(self.bench.run()))
            await asyncio.sleep(0)
            yield self
            for task in tasks:
                task.cancel()

    def transport(self, connection: Connection, dialect: Dialect) -> MemoryTransport:
        """An in-memory link that offers what the connection's real address would."""
        bus = re.match(r"GPIB|USB|TCPIP.*INSTR$", connection.address, re.I) is not None
        return MemoryTransport(self._at[connection.address], bus=bus)

    @asynccontextmanager
    async def listening(self) -> AsyncIterator["Twin"]:
        """Serve each instrument at its address, which must be on loopback."""
        async with AsyncExitStack() as stack:
            group = await stack.enter_async_context(task_group())
            for address, simulator in self._at.items():
                where = _LOOPBACK.fullmatch(address)
                if where is None:
                    raise ValueError(
                        f"{simulator.name}: the twin serves loopback sockets only, not {address}"
                    )
                stack.callback(simulator.inject, "power-cycle")
                for port, peer in ((int(where[2]), simulator), *simulator.side_ports().items()):
                    listener = _Listener(simulator, peer, port)
                    await listener.open()
                    stack.callback(listener.close)
                    stack.callback(group.create_task(listener.follow_refusals()).cancel)
            yield self

    def faults(self) -> list[str]:
        own = [fault for simulator in self._at.values() for fault in simulator.own_faults]
        return [*dict.fromkeys([*self.bench.faults(), *own, *LINK_FAULTS])]

    def inject(self, fault: str, instrument: str | None = None) -> None:
        """Bring on a fault of the bench, or of `instrument`.

        With none named, a link fault hits the first, and any other each one that can have it.
        """
        named = [self.simulators[instrument]] if instrument else [*self._at.values()]
        if fault in LINK_FAULTS:
            named[0].inject(fault)
        elif any(fault in simulator.own_faults for simulator in self._at.values()):
            if not (able := [simulator for simulator in named if fault in simulator.own_faults]):
                raise ValueError(f"{instrument} has no fault {fault!r}")
            for simulator in able:
                simulator.inject(fault)
        else:
            self.bench.inject(fault)
            if fault == "clear":
                for simulator in self._at.values():
                    simulator.end_faults()

    def state(self) -> dict[str, Any]:
        listed = {c.name: {"model": c.model, "address": c.address} for c in self.connections}
        return {**self.bench.state(), "instruments": listed}


class _Listener:
    """A TCP port, which is closed while its instrument refuses connections."""

    def __init__(self, simulator: Simulator, peer: Port, port: int) -> None:
        self._simulator, self._peer, self._port = simulator, peer, port

    async def open(self) -> None:
        try:
            self._server = await asyncio.get_running_loop().create_server(
                partial(_Socket, self._peer), "127.0.0.1", self._port
            )
        except OSError as error:
            raise ValueError(
                f"{self._simulator.name}: port {self._port} is taken; is the twin running already?"
            ) from error

    def close(self) -> None:
        self._server.close()

    async def follow_refusals(self) -> None:
        while True:
            await self._simulator.until(refusing=True)
            self.close()
            await self._simulator.until(refusing=False)
            await self.open()


class _Socket(asyncio.Protocol):
    def __init__(self, simulator: Port) -> None:
        self._simulator = simulator

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._simulator.attach(self)

    def data_received(self, data: bytes) -> None:
        if hasattr(socket, "TCP_QUICKACK"):
            # A client that waits for the acknowledgement would lose 40 ms on each second write.
            raw = self._transport.get_extra_info("socket")
            raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        self._simulator.receive(self, data)

    def connection_lost(self, exc: Exception | None) -> None:
        self._simulator.detach(self)

    def send(self, data: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(data)

    def hang_up(self) -> None:
        self._transport.abort()
