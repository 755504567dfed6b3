"""What Keithley's TSP instruments share: the error queue, and a LAN port that can stay taken."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence

from firmware_bridge._catalogue import Connection, driver_options, drivers
from firmware_bridge.sim._simulator import Client, Port, Simulator
from firmware_bridge.sim.instruments._keithley_2600b_lua import RUNTIME_ERROR, TspError
from firmware_bridge.sim.physics._bench import Bench

_QUEUE = 32


class _RecoveryPort:
    """It takes no commands, and acts when a connection to it closes."""

    def __init__(self, act: Callable[[], None]) -> None:
        self._act = act

    def attach(self, client: Client) -> None: ...

    def receive(self, client: Client, data: bytes) -> None: ...

    def detach(self, client: Client) -> None:
        self._act()


class TspSimulator(Simulator):
    """Set `port_taken` for a client that died without closing. New ones then get no answer."""

    port_taken = False

    def __init__(self, bench: Bench, connections: Sequence[Connection]) -> None:
        super().__init__(bench, connections)
        self._errors: deque[TspError] = deque()

    def power_on(self) -> None:
        self._errors.clear()
        self.port_taken = False

    def attach(self, client: Client) -> None:
        if not self.port_taken:
            super().attach(client)

    def side_ports(self) -> Mapping[int, Port]:
        entry = self.connections[0]
        port = drivers()[self.model].dialect_for(entry.address, driver_options(entry)).recovery_port
        return {port: _RecoveryPort(self._drop_clients)} if port else {}

    def _drop_clients(self) -> None:
        self.port_taken = False
        self._hang_up()

    def fill_errors(self) -> None:
        for _ in range(_QUEUE):
            self._report(TspError(RUNTIME_ERROR, "TSP Runtime error"))

    def _report(self, error: TspError) -> None:
        if len(self._errors) < _QUEUE:
            self._errors.append(error)

    def _show_errors(self) -> None:
        """With `localnode.showerrors` set, each line's errors follow it unasked."""
        while self._errors:
            code, text, *_ = self._next_error()
            self.reply(f"{code}, {text}")

    def _next_error(self) -> tuple[int, str, int, int]:
        error = self._errors.popleft() if self._errors else TspError(0, "Queue Is Empty")
        return error.code, " ".join(error.text.split()), 20 * bool(error.code), 1
