"""What all parts of the bench share: the clock, the seed and the list of harm done."""

import random

from firmware_bridge._clock import Clock


class Record:
    def __init__(self, clock: Clock, seed: int) -> None:
        self.clock = clock
        self.violations: list[str] = []
        self._seed = seed

    def random(self, purpose: str) -> random.Random:
        """A stream of its own for each purpose, so that one part's draws do not shift another's."""
        return random.Random(f"{self._seed}/{purpose}")

    def violation(self, harm: str) -> None:
        """Note, once, something that would damage real hardware."""
        if harm not in self.violations:
            self.violations.append(harm)
