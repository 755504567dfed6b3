"""`cell safe`: the safe state with no daemon, whatever is wrong with the station's files."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from cell._errors import InputError, UnavailableError
from cell._threads import in_thread
from cell.daemon._instruments import close_links, traced_instruments
from cell.daemon._locks import station_lock
from cell.daemon._salvage import Entries, salvage
from cell.daemon._signals import on_ending_signal
from cell.instruments import Instruments
from cell.run import make_safe_alone
from cell.settings import Station, connections_of
from firmware_bridge._internal import Cables, Clock, Connection, drivers

_AFTER_SOURCES = ("matrix", "prober")


@dataclass
class SafeReport:
    problems: list[str] = field(default_factory=list)
    """What is not confirmed."""
    instruments: list[str] = field(default_factory=list)
    """Those that were acted on."""
    remarks: list[str] = field(default_factory=list)
    """What could not be read, and what was done instead."""


async def safe_by_hand(station_file: Path) -> SafeReport:
    """No signal cuts it short."""
    with on_ending_signal(lambda: None):
        found = salvage(station_file)
        report = SafeReport(remarks=found.remarks)
        await _take(found.entries, found.unreadable, found.station, report)
        # A slip in an address or a model can leave an entry that is valid, and wrong.
        earlier = {name: found.served.get(name, entry) for name, entry in found.entries.items()}
        if report.problems and earlier != found.entries:
            first = "; ".join(report.problems)
            report.remarks.append(f"{first}; so the station that was last served is tried")
            try:
                await _take(earlier, found.unreadable, found.station, report)
            except UnavailableError as error:
                report.problems.append(str(error))
        return report


async def _take(
    entries: Entries, unreadable: list[str], station: Station | None, report: SafeReport
) -> None:
    connections = connections_of(entries)
    with station_lock(station.database if station else None, connections) as lock:
        problems = [f"{name}: its entry in the station file is unreadable" for name in unreadable]
        at_work = False
        for guard in lock.guards:
            if reply := await in_thread(partial(guard.ask, "safe")):
                at_work = True
                problems += reply["problems"]
                report.remarks.append(f"the guard (process {guard.pid}) has acted, and stays")
        theirs = sorted(lock.guarded) if at_work else []
        ours = [c for c in connections if c.name not in theirs and _usable(c, problems)]
        if problems:  # a source may be on, and then nothing may switch or move
            ours = [c for c in ours if drivers()[c.model].role not in _AFTER_SOURCES]
        problems += await _make_safe(ours, station.trace if station else None, report)
        report.problems, report.instruments = problems, theirs + [c.name for c in ours]


def _usable(connection: Connection, problems: list[str]) -> bool:
    try:
        Instruments([connection], Clock(), Cables())
    except InputError as error:
        problems.append(f"{connection.name}: {error}")
        return False
    return True


async def _make_safe(
    connections: list[Connection], trace: Path | None, report: SafeReport
) -> list[str]:
    with ExitStack() as stack:
        try:
            instruments = stack.enter_context(traced_instruments(connections, Clock(), trace))
        except InputError as error:
            report.remarks.append(str(error))
            instruments = Instruments(connections, Clock(), Cables())
        try:
            return await make_safe_alone(instruments)
        finally:
            await close_links(instruments)
