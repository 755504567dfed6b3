"""The rule for a limit stored in an instrument: it may be tightened, and is never raised."""

from firmware_bridge._errors import InstrumentError

_AGREEMENT = 0.01  # a panel takes fewer digits than a station's figures work out to


class Conflicts:
    """Collects where an instrument's settings and the station disagree, to name them at once."""

    def __init__(self, instrument: str) -> None:
        self._instrument = instrument
        self._too_tight: list[str] = []
        self._others: list[str] = []

    def tighter(
        self, setting: str, stored: float, needed: float, unit: str, within: float | None = None
    ) -> float:
        """The value to store. Notes a conflict if the instrument's is too tight for the station."""
        if stored < needed - (needed * _AGREEMENT if within is None else within):
            self._too_tight.append(
                f"its {setting} is {stored:g} {unit}, below the station's {needed:g} {unit}"
            )
        return min(stored, needed)

    def add(self, problem_and_remedy: str) -> None:
        self._others.append(problem_and_remedy)

    def refuse(self) -> None:
        """Raise, if there are any."""
        found = [*self._others]
        if self._too_tight:
            found.append(
                f"{'; '.join(self._too_tight)}. The cell lowers a stored limit but never raises "
                "one: if the data sheet allows, raise it at the instrument's panel, or else ask "
                "for less in the station file"
            )
        if found:
            raise InstrumentError(f"{self._instrument}: {'; '.join(found)}")
