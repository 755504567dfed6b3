"""A real guard whose daemon has gone: who may ask it what, and what it passes on."""

import json
import os
import resource
import signal
import socket
import subprocess
import sys

import pytest

import cell
from cell.daemon._locks import _address
from cell.store import reading
from harness.processes import Site, wait_until
from harness.stations import in_field, magnet_station, write_folder

SLOW = in_field(0.3).replace("points = 16", "points = 1001").replace('mV" }', 'mV", delay = 9 }', 1)
PATIENCE_S = 40.0
NOBODY = 65534


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = write_folder(tmp_path_factory.mktemp("cryostat"), magnet_station(speed=100), SLOW)
    with Site(folder) as site:
        site.sim()
        yield site


def measure_at_field(site):
    if site.daemon is None or site.daemon.poll() is not None:
        site.serve()
    site.start()
    wait_until(lambda: site.bench()["outputs_on"], PATIENCE_S)


@pytest.fixture
def guard(site):
    """The process that watches the coil of a daemon that was killed in a run."""
    if not site.guards() or site.daemon.poll() is None:
        measure_at_field(site)
        site.daemon.kill()
        site.daemon.wait()
    (guard,) = site.guards()
    wait_until(lambda: f"kill -KILL {guard}" in site.log(), PATIENCE_S)
    return guard


def address(site):
    return _address("guard", os.path.realpath(site.folder / "cell.db"))


def test_h1_a_guard_that_is_still_starting_acts_for_a_daemon_that_dies(site):
    measure_at_field(site)
    (first,) = site.guards()
    os.kill(first, signal.SIGKILL)
    (second,) = wait_until(lambda: set(site.guards()) - {first})
    os.kill(second, signal.SIGSTOP)
    for _ in range(20):  # turns of the daemon's loop
        site.status()
    site.daemon.kill()
    site.daemon.wait()
    os.kill(second, signal.SIGCONT)
    wait_until(lambda: not (site.bench()["outputs_on"] and site.guards()), PATIENCE_S)
    assert (site.bench()["outputs_on"], site.guards()) == (False, [second])


def test_h2_no_visitor_ends_the_watch_but_a_daemon_that_can_keep_it(site, guard):
    os.kill(guard, signal.SIGSTOP)
    assert (site.cell("doctor").returncode, site.guards()) == (3, [guard])

    with socket.socket() as deaf, socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as visitor:
        deaf.bind(("127.0.0.1", 0))
        visitor.connect(address(site))  # and says nothing for now
        text = (site.folder / "station.toml").read_text().replace("speed = 100", "speed = 1")
        head, table, tail = text.partition("[instruments.magnet]")
        old = tail.partition("address = ")[2].partition("\n")[0]
        slip = tail.replace(old, f'"TCPIP::127.0.0.1::{deaf.getsockname()[1]}::SOCKET"', 1)
        (site.folder / "slip.toml").write_text(head + table + slip)
        refused = site.cell("serve", "--station", "slip.toml", timeout=PATIENCE_S)
        assert (refused.returncode, "another address" in refused.stderr) == (3, True)

        visitor.recv(4096)
        visitor.send(b'{"request": "hand-over", "roles": 5}')
        assert "refused" in json.loads(visitor.recv(4096))
    assert site.guards() == [guard]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as another user")
def test_another_user_is_refused_and_gets_none_of_the_locks(site, guard):
    script = (
        "import os, socket, sys\n"
        "link = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)\n"
        f"os.setgroups([]), os.setgid({NOBODY}), os.setuid({NOBODY})\n"
        f"link.connect({address(site)!r})\n"
        "_, locks, _, _ = link.recvmsg(4096, 4096, socket.MSG_PEEK)\n"
        "print(len(locks), link.recv(4096).decode(), link.recv(4096))"
    )
    told = subprocess.check_output([sys.executable, "-c", script], text=True, timeout=PATIENCE_S)
    assert told.startswith('0 {"refused"')
    assert (told.endswith("b''\n"), site.guards()) == (True, [guard])


def test_h10_park_has_the_guard_empty_the_coil_and_the_run_stays_stopped(site, guard):
    parked = site.cell("park", "--json", timeout=2 * PATIENCE_S)
    assert parked.returncode == 0, parked.stderr
    status = json.loads(parked.stdout)
    assert [status["field_t"], site.bench()["field_t"]] == pytest.approx([0, 0], abs=0.01)
    wait_until(lambda: not site.guards())
    with pytest.raises(cell.UnavailableError, match="no daemon"):
        cell.Client(site.folder / "station.toml").park()

    site.serve()
    site.reach("idle")
    assert status.keys() == site.status().keys()
    with reading(site.folder / "cell.db") as reader:
        assert reader.run(site.status()["run"]).state == "stopped"
    assert site.bench()["violations"] == []


def test_h6_a_field_lost_under_a_guard_with_a_full_disk_reaches_the_next_daemon(site, guard):
    resource.prlimit(guard, resource.RLIMIT_FSIZE, (0, 0))  # which its log shares
    site.inject("quench-unseen")
    client = cell.Client(site.folder / "station.toml")
    wait_until(lambda: site.bench()["field_t"] < 0.01)
    wait_until(lambda: client.park(wait=False)["fault_code"] == "quench", PATIENCE_S)
    with reading(site.folder / "cell.db") as reader:
        assert not reader.recall("guard-faults")

    site.serve()
    assert site.status()["fault_code"] == "quench"
    wait_until(lambda: guard not in site.guards())

    def lost_fields():
        with reading(site.folder / "cell.db") as reader:
            return reader.recall("lost_fields")

    assert len(wait_until(lost_fields, PATIENCE_S)) == 1
