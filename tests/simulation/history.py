"""`python -m tests.simulation.history [COUNT [FIRST]]`: the same nights, for the first release.

Its daemon, guard and drivers are known to do harm. They run on today's twin, and the simulation
must find each of these kinds. With `--replay SEED` it prints one night instead.
"""

import io
import shutil
import signal
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from tests.simulation import product
from tests.simulation.soak import arguments, soak

RELEASE = "55b2c68"
KNOWN = (
    "success is reported unconfirmed",
    "the safe state does not follow",
    "the magnet quenched",
    "a person's ramp to zero is held",
    "a stored limit is loosened",
    "history is erased",
    "passing trouble costs the night",
)
_ROOT = Path(__file__).parents[2]


def unpack(folder):
    archive = subprocess.run(
        ["git", "archive", RELEASE, "cell", "firmware_bridge"],
        cwd=_ROOT,
        check=True,
        stdout=subprocess.PIPE,
    )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    shutil.rmtree(folder / "firmware_bridge/sim")
    for part in ("firmware_bridge/sim", "tests/simulation"):
        shutil.copytree(_ROOT / part, folder / part)


def main():
    parser = arguments(__doc__, 1500)
    parser.add_argument("--replay", metavar="SEED")
    given = parser.parse_args()
    if product.FIRST_RELEASE:
        found = soak(range(given.first, given.first + given.count), given.jobs)
        missed = [kind for kind in KNOWN if kind not in found]
        return f"not found: {'; '.join(missed)}" if missed else print("each known kind is found")
    module, rest = ("night", [given.replay]) if given.replay else ("history", sys.argv[1:])
    with tempfile.TemporaryDirectory() as folder:
        unpack(Path(folder))
        # -E: the folder, and no search path of the caller's, supplies the packages.
        command = [sys.executable, "-E", "-m", f"tests.simulation.{module}", *rest]
        signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is for the soak to report on
        return subprocess.run(command, cwd=folder, check=False).returncode


if __name__ == "__main__":
    sys.exit(main())
