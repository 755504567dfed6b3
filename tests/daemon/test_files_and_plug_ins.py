"""A real daemon whose files are taken from under it, and whose plug-ins misbehave."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from cell._errors import UnavailableError
from harness.processes import Site, wait_until
from harness.stations import quick_recipe, quick_station, write_folder
from tests.support.plug_ins import install, recipe_with

LAB = """
import ctypes, os, re, resource
from cell.extract import method

@method("hangs", parameters={"p": "V"})
def hangs(sample, settings):
    with open("calls", "a") as calls:
        print(os.getpid(), file=calls)
    re.match("(a+)+$", "a" * 99 + "b")  # holds the interpreter's lock throughout

@method("crashes", parameters={"p": "V"})
def crashes(sample, settings):
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    ctypes.string_at(0)
"""


def alive(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
    return False


def test_l1_results_reach_the_stations_path_whatever_became_of_its_files(tmp_path):
    folder = tmp_path / os.fsdecode(b"st\xe4tion #1?")
    with Site(write_folder(folder, quick_station(1), quick_recipe(1))) as site:
        site.sim()
        site.serve()
        recipe = quick_recipe(1)

        def answers():
            with suppress(UnavailableError):
                return site.status()

        def run(wafer):
            wait_until(answers, 10)
            site.ask("start", recipe=recipe, lot="L1", wafer=wafer)
            site.reach("idle")
            return [result.wafer for result in site.results()]

        assert run("01") == ["01"] * 2
        (folder / "cell.db").rename(tmp_path / "moved.db")
        assert run("02") == ["01", "01", "02", "02"]
        assert "cell.db" in site.status()["alarms"][-1]["message"]

        folder.rename(tmp_path / "doomed")
        shutil.rmtree(tmp_path / "doomed")
        assert len(run("03")) == 6
        wait_until((folder / ".station.toml.served").exists, 10)
        assert site.cell("status").returncode == 0  # with no station file
        site.daemon.kill()
        site.daemon.wait(60)
        assert len(site.results()) == 6


def test_l3_no_plug_in_crashes_the_daemon_or_delays_a_command(tmp_path):
    with Site(write_folder(tmp_path, quick_station(1), quick_recipe(1))) as site:
        site.sim()
        site.serve(env=install(tmp_path, LAB, "hangs", "crashes"))
        (calls := tmp_path / "calls").touch()

        site.ask("start", recipe=recipe_with("hangs"), lot="L1", wafer="01")
        (worker,) = wait_until(lambda: calls.read_text().split())
        assert int(worker) != site.daemon.pid
        held = [os.readlink(link) for link in Path(f"/proc/{worker}/fd").iterdir()]
        assert not [name for name in held if "cell.db" in name or ".lock" in name]
        assert site.status()["state"] == "running"
        site.ask("abort")
        site.reach("idle")

        site.ask("start", recipe=recipe_with("crashes"), lot="L1", wafer="02")
        site.reach("idle")
        assert [r.verdict for r in site.results() if r.wafer == "02"] == ["invalid", "pass"]
        assert any("SIGSEGV" in (r.reason or "") for r in site.results(all_attempts=True))

        assert alive(worker)
        site.daemon.kill()
        wait_until(lambda: not alive(worker), 10)
