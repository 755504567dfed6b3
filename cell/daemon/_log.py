"""The daemon's log. A terminal that is slow or gone must not hold up the control loop."""

import logging
import os
import queue
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_BACKLOG = 1000


class _Handler(logging.Handler):
    """Drops lines rather than wait. Every event is in the database too."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: queue.Queue[str | None] = queue.Queue(_BACKLOG)

    def emit(self, record: logging.LogRecord) -> None:
        self.offer(self.format(record) + "\n")

    def offer(self, line: str | None) -> None:
        with suppress(queue.Full):
            self.lines.put_nowait(line)

    def write_lines(self) -> None:
        while (line := self.lines.get()) is not None:
            with suppress(OSError):
                os.write(2, line.encode(errors="replace"))


@contextmanager
def logging_to_stderr() -> Iterator[None]:
    handler = _Handler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    logging.getLogger().addHandler(handler)
    logging.getLogger("cell").setLevel(logging.INFO)
    logging.getLogger("mqtt").setLevel(logging.CRITICAL)  # the publisher tells of an outage, once
    writer = threading.Thread(target=handler.write_lines, daemon=True)
    writer.start()
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
        handler.offer(None)
        writer.join(1.0)
