"""A station's drivers, sorted by role. Private."""

from cell.instruments._instruments import ATTEMPTS, Instruments, retried
