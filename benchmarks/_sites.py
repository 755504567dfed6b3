"""Station folders with real processes."""

import os
import subprocess
import sys
from contextlib import contextmanager, suppress

from cell._errors import UnavailableError
from harness import ROOT
from harness.processes import end, wait_until


@contextmanager
def probed_daemon(site, probe):
    """The site's daemon, with one of the probes of `_probed_daemon` in it."""
    command = [sys.executable, "-m", "benchmarks._probed_daemon", probe]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    with (site.folder / "serve.log").open("ab") as log:
        daemon = subprocess.Popen(command, cwd=site.folder, env=environment, stdout=log, stderr=log)

    def answers():
        assert daemon.poll() is None, site.log()
        with suppress(UnavailableError):
            return site.status()

    try:
        wait_until(answers)
        yield daemon
    finally:
        end(daemon)


def with_broker(station, broker):
    table = f'[mqtt]\nhost = "127.0.0.1"\nport = {broker.port}\n\n[limits]'
    return station.replace("[limits]", table, 1)
