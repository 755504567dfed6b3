"""`python -m tests.simulation.soak [COUNT [FIRST]]`: many seeds, on every core."""

import logging
import sys
from concurrent.futures import ProcessPoolExecutor

from tests.simulation.night import simulate


def _failure(seed):
    logging.disable()
    try:
        simulate(seed)
    except AssertionError as error:
        return str(error)
    return None


def main(count=10_000, first=0):
    failed = 0
    with ProcessPoolExecutor() as pool:
        outcomes = pool.map(_failure, range(first, first + count), chunksize=10)
        for done, failure in enumerate(outcomes, 1):
            failed += failure is not None
            if failure or done % 500 == 0:
                print(failure or f"{done} seeds", flush=True)
    print(f"{count - failed} passed, {failed} failed")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
