"""How to talk to instruments. Knows nothing of `cell`.

Public, for those who write a driver: the names here and in `firmware_bridge.roles`.
"""

from firmware_bridge._errors import IdentityError, InstrumentError, LinkError
from firmware_bridge.drivers._driver import Driver
from firmware_bridge.links._link import Dialect, Link

__all__ = ["Dialect", "Driver", "IdentityError", "InstrumentError", "Link", "LinkError"]
