"""How long a killed or frozen daemon leaves things on, beside its own SIGTERM in the same run.

`python -m benchmarks.guard`. Real processes over loopback, with the twin at real time.
"""

import signal
import tempfile
import time
from pathlib import Path

from harness.processes import Site, wait_until
from harness.stations import quick_recipe, quick_station, write_folder

TARGET_S = 3.0
REPEATS = 3
SWEEP = quick_recipe(points=1001)


def _scenes() -> dict[str, tuple[str, str, tuple[str, ...]]]:
    plate = quick_station(climate=True, template="hotplate", speed=1)
    plate = plate.replace('band = "0.1 K", dwell = "30 s"', 'band = "1 K", slope = 9, dwell = 1')
    magnet = quick_station(climate=True, speed=1).replace('"200 K", f', '"310 K", f')
    magnet = magnet.replace("\nswitch = ", "\n# switch = ")
    return {
        "sources and plate": (
            plate.replace('"25 degC"', '"20 degC"'),
            SWEEP + "[conditions]\ntemperatures = 296",
            ("outputs_on", "heater_on"),
        ),
        "magnet": (magnet, SWEEP + "[conditions]\nfields = 11", ("ramping",)),
    }


def _once(site: Site, live: tuple[str, ...], number: signal.Signals) -> tuple[float, float]:
    site.serve()
    if site.status()["state"] == "idle":
        site.start()
    elif site.status()["state"] == "paused":
        site.ask("resume")
    wait_until(lambda: all(map(site.bench().get, live)))
    began = time.perf_counter()
    site.daemon.send_signal(number)
    wait_until(lambda: not any(map(site.bench().get, live)))
    off_s = time.perf_counter() - began
    wait_until(lambda: not site.bench()["probes_down"])
    lifted_s = time.perf_counter() - began
    site.daemon.wait()
    return off_s, lifted_s


def main() -> None:
    for scene, (station, recipe, live) in _scenes().items():
        with tempfile.TemporaryDirectory() as folder:
            write_folder(Path(folder), station, recipe)
            with Site(Path(folder)) as site:
                site.sim()
                for number in (signal.SIGTERM, signal.SIGKILL, signal.SIGSTOP):
                    off_s, lifted_s = max(_once(site, live, number) for _ in range(REPEATS))
                    mark = "pass" if off_s < TARGET_S else "MISS"
                    print(
                        f"{scene:18} {number.name}  off or held in {off_s:.2f} s, "
                        f"probes up in {lifted_s:.2f} s (worst of {REPEATS})  {mark}"
                    )
                assert site.bench()["violations"] == []


if __name__ == "__main__":
    main()
