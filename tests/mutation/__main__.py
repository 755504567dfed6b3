"""`python -m tests.mutation`: does some test fail for each small change to the safety code?"""

import argparse
import json
import os
import signal
import sys
import time
import tomllib
from collections import Counter, defaultdict
from fnmatch import fnmatch
from pathlib import Path

import pytest

from harness import ROOT
from tests.mutation.mutants import functions_in, mutants_of, named_mutant, watch
from tests.mutation.scope import AREAS, NAMED

_EQUIVALENT = Path(__file__).with_name("equivalent.toml")
_LAST_RUN = ROOT / ".mutation_cache" / "killers.json"
_PYTEST = "-p no:terminal -p no:cacheprovider -o addopts=--import-mode=importlib --timeout=0"
_BLOCKED_S = 120


def mutants_in(area):
    for path, patterns in area.files.items():
        for function in functions_in(path):
            wanted = any(fnmatch(function.name, pattern) for pattern in patterns.split())
            if wanted and f"-{function.tree.name}" not in patterns.split():
                yield from mutants_of(function, exact=path in area.exact)
            for name, (place, old, new) in NAMED.items():
                if place == f"{path}:{function.name}":
                    yield named_mutant(function, name, old, new)


class Run:
    """A pytest plug-in. Each mutant lives in a fork of the process that collected the tests."""

    def __init__(self, chosen, equivalent, killers):
        self.chosen, self.equivalent, self.killers = chosen, equivalent, killers
        self.complaints, self.rows = [], []
        self._cost_s, self._sound, self._kills = {}, set(), Counter()
        self._forked, self._broken = False, None

    def pytest_collectreport(self, report):
        if report.failed:
            pytest.exit(report.longreprtext)

    def pytest_runtest_makereport(self, item, call):
        if call.excinfo is None or call.excinfo.errisinstance(pytest.skip.Exception):
            return
        if self._forked:
            os._exit(1)
        self._broken = f"{item.nodeid} fails with no mutant: {call.excinfo.exconly()}"

    def pytest_runtestloop(self, session):
        for area, mutants in self.chosen.items():
            items = [item for item in session.items if item.nodeid.startswith(area.tests)]
            reaching = self._cover(mutants, items)
            outcomes = Counter(self._judge(mutant, reaching[mutant]) for mutant in mutants)
            counts = (outcomes[outcome] for outcome in ("killed", "equivalent", "survived"))
            self.rows.append((area.name, len(mutants), *counts))
        return True

    def _cover(self, mutants, items):
        """Run each test once, for its cost and for the mutants that it reaches."""
        by_function, reaching, reached = defaultdict(list), defaultdict(list), set()
        for mutant in mutants:
            by_function[mutant.function].append(mutant)
        for function, own in by_function.items():
            watch(function, own, reached)
        for item in items:
            began = time.process_time()
            item.ihook.pytest_runtest_protocol(item=item, nextitem=None)
            self._cost_s[item] = time.process_time() - began
            if self._broken:
                pytest.exit(self._broken)
            while reached:
                reaching[reached.pop()].append(item)
        for function in by_function:
            function.restore()
        return reaching

    def _judge(self, mutant, items):
        def promise(item):
            killed_it = item.nodeid == self.killers.get(mutant.key)
            return not killed_it, self._cost_s[item] / (1 + 3 * self._kills[mutant.place, item])

        killer = self._first_failure(sorted(items, key=promise), mutant)
        self.killers[mutant.key] = killer and killer.nodeid
        if killer is None:
            if mutant.key in self.equivalent:
                return "equivalent"
            self._complain(f"{'survived' if items else 'unreached'}: {mutant.key}")
            return "survived"
        if killer not in self._sound and self._first_failure([killer], None):
            pytest.exit(f"{killer.nodeid} fails with no mutant when it is run again")
        self._sound.add(killer)
        self._kills[mutant.place, killer] += 1
        if mutant.key in self.equivalent:
            self._complain(f"stale: {mutant.key} is killed by {killer.nodeid}")
        elif mutant.change in NAMED:
            print(f"killed: {mutant.change}, by {killer.nodeid}", flush=True)
        return "killed"

    def _first_failure(self, items, mutant):
        """A test that hangs has failed. Its limit is CPU time, so a busy host changes nothing."""
        if not items:
            return None
        begun, tell = os.pipe()
        if not (child := os.fork()):
            try:
                self._forked = True
                if mutant:
                    mutant.install()
                for item in items:
                    os.write(tell, b".")
                    signal.setitimer(signal.ITIMER_PROF, 0.4 + 4 * self._cost_s[item])
                    signal.alarm(_BLOCKED_S)
                    item.ihook.pytest_runtest_protocol(item=item, nextitem=None)
                os._exit(0)
            finally:
                os._exit(1)
        os.close(tell)
        with open(begun, "rb") as marks:
            count = len(marks.read())
        status = os.waitpid(child, 0)[1]
        if not count:
            pytest.exit(f"{mutant.key} cannot be compiled")
        return items[count - 1] if status else None

    def _complain(self, complaint):
        self.complaints.append(complaint)
        print(complaint, flush=True)

    def pytest_keyboard_interrupt(self, excinfo):
        self._complain(excinfo.exconly())


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.mutation", description=__doc__)
    parser.add_argument("words", nargs="*", help="only mutants with one in their area or name")
    parser.add_argument("--survivors", action="store_true", help="skip what was killed last time")
    arguments = parser.parse_args()
    os.chdir(ROOT)
    listed = tomllib.loads(_EQUIVALENT.read_text())
    equivalent = {f"{place}: {change}" for place, changes in listed.items() for change in changes}
    killers = json.loads(_LAST_RUN.read_text()) if _LAST_RUN.exists() else {}

    def is_chosen(area, mutant):
        named = any(word in f"{area.name} {mutant.key}" for word in arguments.words or [""])
        return named and not (arguments.survivors and killers.get(mutant.key))

    every = {area: list(mutants_in(area)) for area in AREAS}
    chosen = {area: [m for m in every[area] if is_chosen(area, m)] for area in AREAS}
    run = Run({area: mutants for area, mutants in chosen.items() if mutants}, equivalent, killers)
    keys = {mutant.key for mutants in every.values() for mutant in mutants}
    named = {f"{place}: {name}" for name, (place, _, _) in NAMED.items()}
    stale = sorted((equivalent | named) - keys)
    for key in stale:
        print(f"stale: {key} is no mutant")
    tests = dict.fromkeys(test.partition("::")[0] for area in run.chosen for test in area.tests)
    failed = pytest.main([*_PYTEST.split(), *tests], [run]) if tests else "no mutant is chosen"
    _LAST_RUN.parent.mkdir(exist_ok=True)
    _LAST_RUN.write_text(json.dumps(killers, indent=0))
    for row in [("", "mutants", "killed", "equivalent", "survived"), *run.rows]:
        print("{:<22}{:>9}{:>9}{:>12}{:>10}".format(*row))
    print(f"{sum(os.times()[:4]):.0f} s of CPU")
    return failed or bool(stale or run.complaints)


if __name__ == "__main__":
    sys.exit(main())
