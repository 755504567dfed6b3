"""`cell.Client` and `cell park`, on a real daemon and twin."""

import json
import subprocess
import sys
import time

import pytest

import cell
from harness.processes import Site, wait_until
from harness.stations import (
    in_field,
    magnet_station,
    quick_recipe,
    quick_station,
    write_folder,
)


def test_w1_a_link_that_refuses_connections_for_half_a_second_costs_no_run(tmp_path):
    recipe = quick_recipe(1, points=201)
    with Site(write_folder(tmp_path, quick_station(1, speed=10), recipe)) as site:
        site.sim()
        site.serve()
        client = cell.Client(tmp_path / "station.toml")
        run = client.start(tmp_path / "recipe.toml", lot="L1", wafer="01")
        wait_until(lambda: site.bench()["outputs_on"])
        site.inject("refuse", "smu")
        back_at = time.monotonic() + 0.5
        wait_until(lambda: time.monotonic() > back_at and client.status()["alarms"])
        site.inject("alive", "smu")
        ending = client.wait(run)
        assert (ending["run"], ending["state"], ending["passed"]) == (run, "completed", 2)
        assert (client.status()["fault"], site.bench()["violations"]) == (None, [])


def test_a_script_runs_the_cell_and_a_shutdown_script_parks_it_in_a_fault(tmp_path):
    with Site(write_folder(tmp_path, magnet_station(), in_field(0.5))) as site:
        client = cell.Client(str(tmp_path / "station.toml"))
        with pytest.raises(cell.UnavailableError, match="no daemon"):
            client.status()
        site.sim()
        site.serve()
        with pytest.raises(cell.InputError, match="lot"):
            client.start(tmp_path / "recipe.toml", lot="", wafer="01")
        runs = [client.start(tmp_path / "recipe.toml", lot="L1", wafer="01") for _ in range(2)]
        assert [waiting["run"] for waiting in client.queue()] == runs[1:]
        assert client.drop(runs[1])["queued"] == 0
        wait_until(lambda: site.bench()["field_t"] > 0.1)
        assert client.pause()["state"] == "paused"
        site.inject("coil-sensor-open")
        assert client.wait(runs[0])["state"] == "faulted"

        parked = site.cell("park", "--json")
        assert parked.returncode == 0, parked.stderr
        assert json.loads(parked.stdout)["state"] == "fault"
        assert site.bench()["field_t"] == pytest.approx(0, abs=2e-3)
        assert site.bench()["violations"] == []


def test_the_client_loads_nothing_heavy():
    script = "import sys, cell; cell.Client; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "cell._client" in loaded.split()
    assert not {"numpy", "pydantic", "asyncio", "typer"} & {*loaded.split()}
