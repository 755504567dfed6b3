"""The relays of a simulated switch matrix."""

from collections.abc import Set

from firmware_bridge.sim._simulator import Simulator

_RELAY_S = 0.01


class Relays(Simulator):
    """Relays in `stuck` stay as they are. With `welds`, one that moves under bias stays closed."""

    stuck: frozenset[tuple[int, int]] = frozenset()
    welds = False

    async def move_relays(self, asked: Set[tuple[int, int]]) -> None:
        circuit = self.bench.circuit
        held = circuit.routes
        routes = (frozenset(asked) - self.stuck) | (held & self.stuck)
        if routes == held:
            return
        circuit.switch(routes)
        if self.welds and circuit.biased:
            self.stuck |= routes ^ held
            circuit.switch(routes | held)
        await self.spend(_RELAY_S)
