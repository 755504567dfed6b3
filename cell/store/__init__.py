"""The database: schema, migrations, journal, outbox and queries. Private."""

import importlib
import sys
from types import ModuleType
from typing import cast

# sqlite-utils loads pandas wherever that is installed, for a column type that is not used here.
# It would nearly double the daemon's memory. An entry of None makes an import fail.
if "pandas" not in sys.modules:
    sys.modules["pandas"] = cast(ModuleType, None)
    try:
        importlib.import_module("sqlite_utils")
    finally:
        del sys.modules["pandas"]
