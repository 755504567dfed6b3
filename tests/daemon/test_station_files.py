"""What a process makes of the files and addresses that it depends on."""

import asyncio
import re
import sys

import pytest

from cell._errors import InputError, UnavailableError
from cell.daemon._crash import crash_note, note_hang
from cell.daemon._heartbeat import guarded
from cell.daemon._locks import database_lock, station_lock
from cell.daemon._salvage import note_served, salvage
from cell.instruments import Instruments
from firmware_bridge._internal import Cables, Clock, Connection
from harness.stations import quick_station, station_from

STATION = quick_station(1, climate=True, template="hotplate").partition("\n[simulation]")[0]
ENTRIES = station_from(STATION).instruments


def places(entries):
    return {(entry.model, entry.address) for entry in entries.values()}


def typos():
    """The station with one character lost: a line's first or last, or one of its key."""
    for line in re.finditer(r"^[^#\n]+?(?= *#|$)", STATION, re.M):
        for at in (line.start(), line.start() + 2, line.end() - 1):
            yield line[0], STATION[:at] + STATION[at + 1 :]


def test_h11_every_instrument_is_made_out_wherever_the_typo_is(tmp_path):
    file = tmp_path / "station.toml"
    for line, text in typos():
        file.write_text(text)
        found = salvage(file)
        assert (places(found.entries), found.unreadable) == (places(ENTRIES), []), line
        assert found.station or found.remarks


def test_h11_what_cannot_be_made_out_is_named_or_comes_from_the_last_station_served(tmp_path):
    file = tmp_path / "station.toml"
    file.write_text(STATION.replace(ENTRIES["smu"].model, "?"))
    assert salvage(file).unreadable == ["smu"]

    note_served(file, station_from(STATION))
    assert salvage(file).entries == ENTRIES
    file.write_bytes(bytes(range(256)))
    assert salvage(file).entries == ENTRIES
    file.unlink()
    assert salvage(file).entries == ENTRIES

    copy = tmp_path.rename(tmp_path.with_name(f"{tmp_path.name}-copy"))
    with pytest.raises(InputError, match="no station file"):
        salvage(copy / "station.toml")


@pytest.mark.parametrize(
    ("first", "same", "other"),
    [
        ("TCPIP::127.0.0.1::1::SOCKET", "socket://localhost:1", "socket://127.0.0.1:2"),
        ("ASRLsocket://127.0.0.1:3::INSTR", "tcpip0::127.0.0.1::3::socket", "TCPIP::127.0.0.1"),
        ("TCPIP::127.0.0.2::INSTR", "TCPIP0::127.0.0.2::inst0::INSTR", "TCPIP::127.0.0.2::inst1"),
        ("GPIB::29", "GPIB0::29::INSTR", "GPIB1::29::INSTR"),
        ("USB::0x0957::0x0909::A::INSTR", "USB0::2391::2313::A", "USB0::2391::2313::B"),
        ("{}/port", "ASRL{}/link::INSTR", "{}/other"),
    ],
)
def test_l2_an_instrument_is_locked_however_its_address_is_spelt(first, same, other, tmp_path):
    def lock(address):
        return station_lock(None, [Connection("smu", "any", address.format(tmp_path))])

    (tmp_path / "link").symlink_to(tmp_path / "port")
    with lock(first), lock(other), pytest.raises(UnavailableError, match="smu"), lock(same):
        pass


def test_l2_a_database_stays_locked_without_its_lock_file(tmp_path):
    with station_lock(tmp_path / "cell.db", []):
        (tmp_path / "cell.db.daemon.lock").unlink()
        with pytest.raises(UnavailableError), database_lock(tmp_path / "cell.db"):
            pass


def test_a_crash_note_that_was_deleted_still_names_the_culprit(tmp_path, monkeypatch):
    monkeypatch.setattr("faulthandler.enable", lambda file: None)
    monkeypatch.setattr("faulthandler.disable", lambda: None)
    with crash_note(tmp_path / "cell.db") as note:
        note.at_step("run", 7)
        (tmp_path / "cell.db.crash").unlink()
        note.mend()
        note_hang(tmp_path / "cell.db")
    with crash_note(tmp_path / "cell.db") as note:
        assert (note.culprit, note.cause) == (("run", 7), "The daemon hung.")


def test_a_guard_that_cannot_be_restarted_is_an_alarm_and_no_crash(tmp_path, monkeypatch):
    async def serve():
        station = station_from(STATION, tmp_path)
        with station_lock(station.database, []) as lock:
            async with guarded(station, 1.0, lock, Instruments([], Clock(), Cables())) as heartbeat:
                alarms = asyncio.Queue()
                heartbeat.on_alarm = lambda code, message: alarms.put_nowait(message)
                monkeypatch.setattr(sys, "executable", str(tmp_path / "uninstalled"))
                heartbeat._guard[0].kill()
                return [await alarms.get(), await alarms.get()]

    ended, missing = asyncio.run(serve())
    assert "has ended" in ended
    assert "has no guard" in missing
