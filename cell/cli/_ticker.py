"""A line of progress on standard error, from a thread, so that no busy stretch silences it."""

import sys
import threading
import time
from contextlib import suppress
from typing import Self

from cell._wording import duration

_QUIET_S = 1.0
_REDRAW_S = 0.25
_LINE_EVERY_S = 2.0
_CLEAR_LINE = "\r\x1b[K"


class Ticker:
    """Shows `text` and the time since `began`: in place on a terminal, elsewhere line by line."""

    def __init__(self, text: str, began: float) -> None:
        self.text = text
        self._began = began
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._tick, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._done.set()
        self._thread.join()

    def _tick(self) -> None:
        terminal, wait_s = sys.stderr.isatty(), self._began + _QUIET_S - time.monotonic()
        # A reader who has gone away is no reason to give up the work.
        with suppress(OSError):
            while not self._done.wait(wait_s):
                line = f"{self.text}, after {duration(time.monotonic() - self._began)}"
                sys.stderr.write(_CLEAR_LINE + line if terminal else line + "\n")
                sys.stderr.flush()
                wait_s = _REDRAW_S if terminal else _LINE_EVERY_S
            if terminal:
                print(_CLEAR_LINE, end="", file=sys.stderr, flush=True)
