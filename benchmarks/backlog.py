"""A backlog drains while a run goes on: `python -m benchmarks.backlog [COUNT]`. Needs Mosquitto.

The twin, the daemon, the broker and `mosquitto_sub` are real processes. The backlog's results are
made up, with ten parameters each, and written by the daemon's own writer.
"""

import json
import re
import sys
import tempfile
import time
from pathlib import Path

from cell.cli._templates import render, write_station
from harness.backlog import mosquitto_sub, write_backlog
from harness.processes import Mosquitto, Site, wait_until


def resident_mib(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.findall(r"VmRSS:\s*(\d+)", status)[0]) / 1024


def drain(folder: Path, count: int) -> dict[str, object]:
    with Mosquitto(folder) as broker, Site(folder) as site:
        write_station(folder, render("wafer", broker.address))
        write_backlog(folder / "cell.db", count, parameters=10)
        site.sim()
        pid = site.serve().pid
        for _ in range(10):
            site.start()
        wait_until(lambda: site.status()["done"] >= 20)
        memory = [resident_mib(pid)]
        with mosquitto_sub(folder, broker.start()) as heard:
            wait_until(lambda: site.status()["outbox"] < count)
            began, states = time.monotonic(), set()
            while (status := site.status())["outbox"] > 20:
                memory.append(resident_mib(pid))
                states.add(status["state"])
                time.sleep(0.2)
            seconds = time.monotonic() - began
            site.ask("abort")
            stored = [result.id for result in site.results(all_attempts=True)]
            wait_until(lambda: len(heard.ids()) >= len(stored))
            return {
                "backlog": count,
                "measured_in_the_run": len(stored) - count,
                "states_while_draining": sorted(states),
                "complete_and_in_order": heard.ids() == stored,
                "drain_s": round(seconds, 1),
                "resident_mib": {
                    "before": round(memory[0], 1),
                    **{
                        f"at_{p}%": round(memory[(len(memory) - 1) * p // 100], 1) for p in (10, 50)
                    },
                    "most": round(max(memory), 1),
                },
                "worst_loop_lateness_s": max(t["loop_lateness_s"] for t in heard.on("telemetry")),
            }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        figures = drain(Path(scratch), int(sys.argv[1]) if sys.argv[1:] else 100_000)
    print(json.dumps(figures, indent=2))
    sys.exit(0 if figures["complete_and_in_order"] else 1)
