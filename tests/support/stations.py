from harness.stations import *  # noqa: F403
