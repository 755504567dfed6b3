"""HP 4284A precision LCR meter."""

from collections.abc import Mapping
from typing import ClassVar

from firmware_bridge.sim._scpi import ScpiError, boolean, command
from firmware_bridge.sim.instruments._lcr import LcrSimulator

_CLOCKS_HZ = (1.92e6, 2e6, 2.4e6)


class Hp4284A(LcrSimulator):
    models = ("hp-4284a",)
    identity = "HEWLETT-PACKARD,4284A,0,REV01.20"
    list_points = 10
    most_averages = 128
    correction_spots = 3
    least_level_v = 0.005
    top_frequency_hz = 1e6
    point_s: ClassVar[Mapping[str, float]] = {"SHOR": 0.03, "MED": 0.18, "LONG": 0.82}

    def reset(self) -> None:
        self._amplifier_on = False
        super().reset()

    def high_power(self) -> bool:
        return self._amplifier_on

    def frequency(self, text: str) -> float:
        """The nearest whole fraction of a clock: a stand-in for the meter's own table."""
        asked_hz = super().frequency(text)
        grid = (clock / max(round(clock / asked_hz), 2) for clock in _CLOCKS_HZ)
        return min(grid, key=lambda hz: abs(hz - asked_hz))

    @command(":OUTPut:HPOWer")
    def _set_amplifier(self, text: str) -> None:
        if boolean(text) and not self.option_001:
            raise ScpiError(-241, "Hardware missing")
        self._amplifier_on = boolean(text)

    @command(":OUTPut:HPOWer?")
    def _amplifier(self) -> str:
        return f"{self._amplifier_on:d}"
