"""`cell tune` as a user runs it, against `cell sim`."""

import signal
import subprocess
import time
import tomllib

import pytest

from cell._errors import UnavailableError
from cell._socket import ask
from cell.settings import Plate, load_station
from harness import CELL, cell


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plate")
    assert cell("init", folder, "--template", "hotplate", "--speed", 20).returncode == 0
    return folder


@pytest.fixture(scope="module")
def twin(folder):
    """Gives the bench's true state, once it meets a condition."""
    socket = load_station(folder / "station.toml").simulation.socket

    def state(condition=bool):
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline:
            try:
                if condition(found := ask(socket, {"command": "state"}, server="sim")):
                    return found
            except UnavailableError:
                pass
            time.sleep(0.05)
        pytest.fail("the twin never reached the state awaited")

    with subprocess.Popen([*CELL, "sim"], cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            state()
            yield state
        finally:
            process.terminate()


def test_the_gains_are_printed_as_lines_for_the_station_file(folder, twin):
    done = cell("tune", "--temperature", "35 degC", cwd=folder)
    assert done.returncode == 0, done.stderr
    plate = Plate(resistance=8, power=50, **tomllib.loads(done.stdout))
    # 30 J/K behind 0.5 s of dead time and a 1 s sensor oscillates at 65 W/K, every 4.8 s.
    assert 0 < plate.kp < 65
    assert plate.ti > 4.8
    assert (twin()["heater_on"], twin()["violations"]) == (False, [])


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_a_signal_leaves_the_heater_off(folder, twin, ending):
    command = [*CELL, "tune", "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=folder, **pipes) as process:
        twin(lambda state: state["heater_on"])
        process.send_signal(ending)
        output, errors = process.communicate(timeout=60)
    assert (output, twin()["heater_on"]) == ("", False)
    if ending != signal.SIGKILL:
        assert (process.returncode, errors) == (
            1,
            "cell: the tune was interrupted; the heater is off\n",
        )


def test_a_temperature_beyond_the_station_is_refused(folder):
    done = cell("tune", "--temperature", "200 degC", cwd=folder)
    assert done.returncode == 2
    assert "thermal.maximum" in done.stderr
