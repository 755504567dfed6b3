"""What an operator does to the instruments with no daemon: make them safe, or examine them."""

import asyncio
from dataclasses import dataclass, field

from cell._errors import InputError
from cell.daemon._standalone import exclusive, on_ending_signal
from cell.instruments import Instruments
from cell.plan import check_wiring
from cell.run import make_safe_alone
from cell.settings import Station
from firmware_bridge import InstrumentError
from firmware_bridge.roles import Activity, Magnet

_SLOW_S = 0.25


async def safe_by_hand(station: Station) -> list[str]:
    """Return what could not be confirmed. No signal cuts it short."""
    async with exclusive(station, real_time=True) as access:
        with on_ending_signal(lambda: None):
            return await make_safe_alone(access.instruments)


@dataclass
class Finding:
    instrument: str
    model: str
    address: str
    ok: bool = False
    identity: str | None = None
    latency_s: float | None = None
    errors: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


async def examine(station: Station) -> list[Finding]:
    async with exclusive(station, real_time=True) as access:
        findings = [Finding(c.name, c.model, c.address) for c in station.connections()]
        await asyncio.gather(*(_examine(access.instruments, found) for found in findings))
        try:
            check_wiring(station, access.instruments)
        except InputError as error:
            findings.append(Finding("wiring", "", "", problems=[str(error)]))
        return findings


async def _examine(instruments: Instruments, found: Finding) -> None:
    driver, loop = instruments.drivers[found.instrument], asyncio.get_running_loop()
    try:
        found.identity = await instruments.identify(found.instrument)
        found.errors = await driver.errors()
        await asyncio.sleep(driver.link.dialect.gap_s)
        began = loop.time()
        await driver.link.query(driver.link.dialect.identity_query)
        found.latency_s = loop.time() - began
        if driver.role == "magnet" and instruments.plant.magnet:
            found.problems += await _magnet_problems(instruments.plant.magnet)
    except InstrumentError as error:
        hint = "; check its power, cable and address" if "check" not in str(error) else ""
        found.problems.append(f"{error}{'' if found.identity else hint}")
    found.ok = not found.problems
    if (found.latency_s or 0.0) > _SLOW_S:
        found.problems.append("it answers slowly; check its link, or raise its `timeout`")


async def _magnet_problems(magnet: Magnet) -> list[str]:
    reading = await magnet.read()
    problems = [reading.fault] if reading.fault else []
    if reading.quenched:
        problems.append("it reports a quench; check the coil, then `cell serve` and `cell reset`")
    if reading.activity in (Activity.CLAMPED, Activity.RUNNING_DOWN):
        problems.append(f"it is {reading.activity.value}; find out why before you `cell reset`")
    return problems
