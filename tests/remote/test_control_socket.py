"""No client and no request keeps `status` and `abort` from getting through."""

import asyncio
import json
import os
import pwd
import shutil
import socket
import sys
import threading
from contextlib import ExitStack

import pytest

from cell._errors import InputError, UnavailableError
from cell._locate import daemon_socket
from cell._socket import ask
from cell.daemon._salvage import note_served
from cell.remote import control_socket
from harness.stations import quick_station, station_from


@pytest.fixture
async def path(tmp_path):
    async def handle(request, user):
        match request["command"]:
            case "hang" | "park":
                await asyncio.Future()
            case "exit":
                sys.exit(4)
            case "odd":
                return {"value": object()}
        return {"user": user, "source": request.get("source"), "field_t": float("nan")}

    (tmp_path / "station").mkdir()
    async with control_socket(path := tmp_path / "station" / "cell.sock", handle):
        yield path


async def asked(path, command="status", **fields):
    return await asyncio.to_thread(ask, path, {"command": command, **fields}, timeout_s=8)


async def answered(path, line):
    reader, writer = await asyncio.open_unix_connection(path)
    writer.write(line + b"\n")
    reply = json.loads(await reader.readline())
    writer.transport.abort()
    return reply


@pytest.mark.parametrize(
    "line",
    [
        b"\xff\xfe",
        b"[" * 5000,
        b'{"command": "status", "run": "\\udce4"}',
        b'{"command": "status", "\\ud800": 1}',
        b'{"command": "status", "x": [' + b"[]," * 1_000_000 + b"0]}",
        b'{"command": "status", "' + b"k" * 1_000_000 + b'": 1}',
        b'{"command": "status", "recipe": ' + b"[" * 900 + b"]" * 900 + b"}",
    ],
    ids=["bytes", "unclosed", "surrogate", "surrogate key", "wide", "long key", "deep"],
)
async def test_w4_a_request_that_no_command_sends_is_bad_input(path, line):
    assert (await answered(path, line)).get("exit_code") == 2


async def test_w4_a_long_recipe_from_an_oddly_named_file_is_taken(path):
    text, name = '"\\", [{ä\n' * 100_000, os.fsdecode(b"r\xe4.toml")
    assert (await asked(path, "start", recipe=text, source=name))["source"] == "r\\udce4.toml"
    with pytest.raises(InputError, match="4 MiB"):
        await asked(path, "start", recipe="x" * (9 << 20))


async def test_w4_whatever_a_command_does_there_is_a_reply(path):
    assert (await asked(path))["field_t"] is None
    for command in (b"odd", b"exit"):
        assert (await answered(path, b'{"command": "%s"}' % command))["exit_code"] == 1


@pytest.mark.parametrize(
    "sent",
    [b"", b'{"command": "hang"}\n', b'{"command": "park"}\n', b" " * 100_000],
    ids=["silent", "slow command", "slow urgent command", "long"],
)
async def test_w4_a_crowd_of_clients_uses_up_no_descriptors_and_keeps_nobody_out(path, sent):
    before = len(os.listdir("/proc/self/fd"))
    with ExitStack() as stack:
        for _ in range(300):
            client = stack.enter_context(socket.socket(socket.AF_UNIX))
            client.connect(str(path))
            client.send(sent)
            await asyncio.sleep(0)
        assert "user" in await asked(path, "abort")
        assert len(os.listdir("/proc/self/fd")) - before - 300 < 150


async def test_w4_a_directory_server_that_hangs_delays_no_abort(tmp_path, monkeypatch):
    async def handle(request, user):
        return {"user": user}

    def look_up(uid):
        threads.append(threading.current_thread())
        back.wait(30)
        return pwd.struct_passwd((os.fsdecode(b"j\xfcrgen"), *[0] * 6))

    threads, back = [], threading.Event()
    monkeypatch.setattr(pwd, "getpwuid", look_up)
    async with control_socket(path := tmp_path / "cell.sock", handle):
        for command in ("abort", "status", "park"):
            assert (await asked(path, command))["user"] == f"uid {os.geteuid()}"
        back.set()
        assert (await asked(path, "start"))["user"] == "j\\udcfcrgen"
    assert [thread.daemon for thread in threads] == [True]


@pytest.mark.parametrize("harm", ["deleted", "replaced", "folder moved"])
async def test_l1_a_socket_whose_file_is_gone_is_served_again(path, harm):
    if harm == "folder moved":
        moved = path.parent.rename(path.parent.with_name("moved"))
    else:
        path.unlink()
    if harm == "replaced":
        path.write_text("notes")
    async with asyncio.timeout(5):
        while True:
            try:
                await asked(path)
                break
            except UnavailableError:
                await asyncio.sleep(0.02)
    assert path.stat().st_mode & 0o777 == 0o660
    assert [p.read_text() for p in path.parent.glob("*aside*")] == ["notes"] * (harm == "replaced")
    if harm == "folder moved":  # where the operator's shell now is
        assert "user" in await asked(moved / path.name)


@pytest.mark.parametrize("text", [None, b"\xff", b'socket = "other.sock"', b"socket = [half"])
def test_l1_the_socket_is_found_when_the_station_file_is_gone_or_changed(tmp_path, text):
    (folder := tmp_path / "station").mkdir()
    station = station_from('socket = "named.sock"\n' + quick_station(), folder)
    note_served(file := folder / "station.toml", station)
    station.socket.touch()
    if text is not None:
        file.write_bytes(text)
    assert daemon_socket(file) == folder / "named.sock"

    copy = shutil.copytree(folder, tmp_path / "copy")
    (copy / "station.toml").write_text("")
    assert daemon_socket(copy / "station.toml") == copy / "cell.sock"
