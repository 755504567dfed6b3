"""The bases of the simulators that act on the cryostat, the hot plate and the magnet."""

import re
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, TypeVar

from firmware_bridge._catalogue import Connection
from firmware_bridge.sim._simulator import Simulator
from firmware_bridge.sim.physics._bench import Bench

_T = TypeVar("_T")
_DECIMAL = re.compile(r"([+-]?)(\d+)\.(\d+)")
_VERBATIM = re.compile("MODEL|Version|^IDN:|^STAT:SET:")  # identities, and the echo of a setting


def _fitted(part: _T | None, what: str, simulator: Simulator) -> _T:
    if part is None:
        raise ValueError(f"{simulator.name}: the twin has no {what} for its {simulator.model}")
    return part


class _Cryogenic(Simulator):
    """Real units' number formats are little known. With `varies_numbers`, each decimal number
    keeps its value but gets a sign, padding and decimals of its own.
    """

    varies_numbers = False

    def __init__(self, bench: Bench, connections: Sequence[Connection]) -> None:
        super().__init__(bench, connections)
        self._choose = bench.record.random(f"numbers/{self.name}").choice
        self._found_running = True

    def reply(self, message: str | bytes, end: bytes | None = None) -> None:
        if self.varies_numbers and isinstance(message, str) and not _VERBATIM.search(message):
            message = _DECIMAL.sub(self._restyled, message)
        super().reply(message, end)

    def _restyled(self, number: re.Match[str]) -> str:
        sign = "-" if number[1] == "-" else self._choose(("", "+", " "))
        whole = str(int(number[2])).zfill(self._choose((1, 3, 5)))
        return f"{sign}{whole}.{number[3].rstrip('0').ljust(self._choose((1, 4, 7)), '0')}"


class OnCryostat(_Cryogenic):
    def __init__(self, bench: Bench, connections: Sequence[Connection]) -> None:
        super().__init__(bench, connections)
        self.cryostat = _fitted(bench.climate.cryostat, "cryostat", self)

    def cut_heaters_unless_found_running(self) -> None:
        """The twin starts with the controller regulating; a later power-up finds it off."""
        self.bench.climate.advance()
        if not self._found_running:
            for loop in self.cryostat.loops.values():
                loop.set_range(0.0)
                loop.manual = loop.rate_k_per_s = 0.0
                loop.aim(0.0)
        self._found_running = False


class OnPlate(Simulator):
    def __init__(self, bench: Bench, connections: Sequence[Connection]) -> None:
        super().__init__(bench, connections)
        self.plate = _fitted(bench.climate.plate, "hot plate", self)


class OnMagnet(_Cryogenic):
    """A supply keeps its limits through a power cycle, so `install` sets them, once."""

    own_faults: ClassVar[Mapping[str, str]] = {
        "panel-zero": "_zero_at_panel",
        "panel-hold": "press_hold",
    }

    def __init__(self, bench: Bench, connections: Sequence[Connection]) -> None:
        super().__init__(bench, connections)
        self.magnet = _fitted(bench.climate.magnet, "coil", self)
        self.spec = self.magnet.spec
        self.install()

    @abstractmethod
    def install(self) -> None:
        """Take the stored settings that the magnet's installer left."""

    @abstractmethod
    def press_zero(self) -> None:
        """Where the supply would refuse the host, it ignores the key."""

    def press_hold(self) -> None:
        self.magnet.sweeping = False

    def _zero_at_panel(self) -> None:
        self.bench.climate.excuse()
        self.press_zero()

    def rate_chosen_at_panel(self, shown_a_per_s: float) -> float:
        """With one rate for leads and coil, a person corrects one that is zero or too fast."""
        coil = self.magnet.coil
        safe = coil.safe_rate_t_per_s(coil.field_t) / self.spec.tesla_per_ampere
        return min(shown_a_per_s or safe, safe) if coil.driven else shown_a_per_s or safe

    def lose_field(self) -> None:
        """A persistent coil warms up unseen, so the supply's stored current is no longer true."""
        self.bench.climate.advance()
        self.magnet.coil.current_a = 0.0

    def lose_power(self, *, clamp: bool = False) -> None:
        """The twin starts with the supply in use, so only a later power-up finds it clamped."""
        self.bench.climate.advance()
        self.magnet.lose_power(clamp=clamp and not self._found_running)
        self._found_running = False
