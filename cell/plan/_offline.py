"""The recipe check with no daemon."""

from cell.instruments import Instruments
from cell.plan._check import check_recipe, check_wiring
from cell.plan._plan import Plan
from cell.settings import Recipe, Station
from firmware_bridge._internal import Clock, Connection, Dialect, SerialTransport


def _unplugged(connection: Connection, dialect: Dialect) -> SerialTransport:
    """A link that is never opened. It needs no VISA library, which this computer may lack."""
    return SerialTransport(connection.address, dialect)


async def check_offline(station: Station, recipe: Recipe, source: str) -> Plan:
    instruments = Instruments(station.connections(), Clock(), _unplugged)
    check_wiring(station, instruments)
    return check_recipe(station, instruments, recipe, source)
