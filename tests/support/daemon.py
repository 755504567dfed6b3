from harness.daemon import *  # noqa: F403
