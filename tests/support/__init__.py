"""What tests of several packages share."""

import functools
import socket

from firmware_bridge.sim import run_virtual


def virtual(test):
    """Run an async test on virtual time."""

    def wrapper(*args, **kwargs):
        return run_virtual(test(*args, **kwargs))

    return functools.update_wrapper(wrapper, test)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
