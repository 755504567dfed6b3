"""What becomes of a plug-in's call in the daemon, however the plug-in behaves."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from cell import InputError
from cell.daemon import _plug_ins
from cell.daemon._plug_ins import PlugInError, isolated_plug_ins
from cell.extract import Curve, Sample, find_method
from harness.processes import wait_until
from tests.support.plug_ins import install

LAB = '''
import os, sys, time
from pathlib import Path
from typing import Annotated
from cell.extract import Estimate, Refusal, Settings, in_unit, method

def made():
    class Chosen(Settings):
        do: str = "pass"
        vg: Annotated[float, in_unit("V")] = 1.0
    return Chosen

@method("mine", parameters={"i": "A", "pid": "1"}, settings=made(), curves=("transfer",))
def mine(sample, settings):
    """The current at one gate voltage."""
    exec(settings.do)
    (curve,) = sample.curves
    found = Estimate(curve["id"][curve.x == settings.vg][0], 0.5, flags=("odd",), detail={"a": 1})
    return {"i": found, "pid": Estimate(os.getpid())}
'''
SAMPLE = Sample((Curve("transfer", {"vg": np.arange(3), "id": np.arange(3) * 7}, {"vd": 0.1}),))


def call(**settings):
    method = find_method("mine")
    return method(SAMPLE, method.settings(**settings))


@pytest.fixture
def lab(tmp_path, monkeypatch):
    install(tmp_path, LAB, "mine")
    monkeypatch.syspath_prepend(tmp_path / "plug-ins")
    with isolated_plug_ins():
        yield tmp_path / "plug-ins" / "lab.py"
    sys.modules.pop("lab", None)


def test_l3_a_plug_in_gives_from_its_worker_what_it_gives_in_place(lab):
    found, own = call(vg="2000 mV"), sys.modules["lab"].mine
    assert found["i"] == own(SAMPLE, own.settings(vg=2))["i"]
    assert (found["i"].value, found["pid"].value != os.getpid()) == (14, True)
    assert find_method("mine").summary == "The current at one gate voltage."
    refused = call(do="raise Refusal('flat', dead=True)")["i"]
    assert (refused.reason, refused.dead) == ("flat", True)
    assert "arithmetic" in call(do="1 / 0")["i"].reason
    for do, told in (("sys.exit(3)", "SystemExit"), ("{}['k']", "KeyError")):
        with pytest.raises(PlugInError, match=f"lab:mine raised {told}"):
            call(do=do)
    assert call()["pid"] == found["pid"]


@pytest.mark.parametrize(
    ("do", "limit", "told"),
    [
        ("os.fork() and os._exit(7); time.sleep(60)", {}, "exit code 7"),
        ("while True: pass", {"_CALL_S": 0.2}, "no answer within 0.2 s"),
        ("x = b'x' * (200 << 20); time.sleep(60)", {"_MAX_PAGES": 40_000}, "too much memory"),
    ],
)
def test_l3_a_worker_that_ends_or_passes_a_limit_is_replaced(lab, monkeypatch, do, limit, told):
    find_method("mine")
    with monkeypatch.context() as limits:
        for name, value in limit.items():
            limits.setattr(_plug_ins, name, value)
        with pytest.raises(PlugInError, match=told):
            call(do=do)
    assert call()["i"].value == 7


def test_l3_a_new_call_waits_behind_no_hung_one_and_the_oldest_makes_room(lab, monkeypatch):
    monkeypatch.setattr(_plug_ins, "_MAX_BUSY", 2)
    with ThreadPoolExecutor() as threads:
        hung = []
        for name in "ab":
            do = f"Path({str(mark := lab.with_name(name))!r}).touch(); time.sleep(60)"
            hung.append(threads.submit(call, do=do))
            wait_until(mark.exists)
        assert call()["i"].value == 7
        assert ("SIGKILL" in str(hung[0].exception()), hung[1].done()) == (True, False)
        monkeypatch.setattr(_plug_ins, "_MAX_PAGES", 0)


def test_l3_a_plug_in_that_ends_its_process_as_it_is_imported_is_named(lab):
    lab.write_text("import os\nos._exit(9)")
    with pytest.raises(InputError, match="lab:mine does not load.*exit code 9"):
        find_method("mine")
