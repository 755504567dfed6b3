from harness.processes import *  # noqa: F403
