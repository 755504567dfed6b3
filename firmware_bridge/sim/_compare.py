"""Where an instrument in a trace answered in another form than its simulator does."""

import asyncio
import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from firmware_bridge._catalogue import drivers
from firmware_bridge._clock import Clock
from firmware_bridge.links._trace_calls import connections
from firmware_bridge.links._trace_file import Event, read_sessions
from firmware_bridge.links._transport import Transport
from firmware_bridge.sim._twin import Twin
from firmware_bridge.sim.physics._bench import BenchSpec

_NUMBER = re.compile(r"[-+]?\d+\.?\d*(?:E[-+]?\d+)?", re.I)
_PATIENCE_S = 120.0


@dataclass(frozen=True)
class Difference:
    line: int
    instrument: str
    request: str
    recorded: str
    simulated: str


async def differences(path: Path | str, spec: BenchSpec) -> list[Difference]:
    """Send a trace's requests to the twin at their own pace, and compare all but the numbers.

    Run it on virtual time. A prober needs the trace's dies in `spec`.
    """
    found = []
    for session in read_sessions(path):
        for link in (event for event in session if event["event"] == "link"):
            if entries := connections(session, link):
                speed = next(event["speed"] for event in session if event["event"] == "driver")
                twin = Twin(entries, spec, Clock(speed))
                async with twin.running():
                    wire = twin.transport(entries[0], drivers()[entries[0].model].dialect)
                    steps = [e for e in session if e.get("instrument") == link["instrument"]]
                    found += await _compare(wire, steps)
    return found


async def _compare(wire: Transport, steps: list[Event]) -> list[Difference]:
    found = []
    loop = asyncio.get_running_loop()
    origin = loop.time() - _seconds(steps[0])
    request, recorded, simulated = "", "", ""
    await wire.open()
    for step in (step for step in steps if "error" not in step):
        await asyncio.sleep(origin + _seconds(step) - loop.time())
        if step["event"] == "clear":
            await wire.clear()
        elif step["event"] == "send":
            request, recorded = step["data"], ""
            await wire.send(request.encode("latin-1"))
        elif step["event"] == "receive":
            recorded += step.get("data", "")
            if not recorded.endswith(("\r", "\n")):
                continue
            while not simulated.endswith(("\r", "\n")) and (
                more := await wire.receive(_PATIENCE_S)
            ):
                simulated += more.decode("latin-1")
            if _NUMBER.sub("#", recorded) != _NUMBER.sub("#", simulated):
                found.append(
                    Difference(step["line"], step["instrument"], request, recorded, simulated)
                )
            recorded, simulated, origin = "", "", loop.time() - _seconds(step)
    return found


def _seconds(event: Event) -> float:
    return datetime.fromisoformat(event["time"]).timestamp()
