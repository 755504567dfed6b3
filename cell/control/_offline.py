"""The recipe check with no daemon."""

from cell.control._check import check_recipe, check_wiring
from cell.control._instruments import Instruments
from cell.judge._plan import Plan
from cell.settings._recipe import Recipe
from cell.settings._station import Station
from firmware_bridge._catalogue import Connection
from firmware_bridge._clock import Clock
from firmware_bridge.links._link import Dialect
from firmware_bridge.links._serial import SerialTransport


def _unplugged(connection: Connection, dialect: Dialect) -> SerialTransport:
    """A link that is never opened. It needs no VISA library, which this computer may lack."""
    return SerialTransport(connection.address, dialect)


async def check_offline(station: Station, recipe: Recipe, source: str) -> Plan:
    instruments = Instruments(station.connections(), Clock(), _unplugged)
    check_wiring(station, instruments)
    return check_recipe(station, instruments, recipe, source)
