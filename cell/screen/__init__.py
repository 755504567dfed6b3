"""The live screen, of the local cell or of every cell on a broker. Private."""

from cell.screen._feeds import BrokerFeed
from cell.screen._fleet import FleetWatch
from cell.screen._local import LocalWatch
