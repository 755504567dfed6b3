"""A VISA resource, through pyvisa-py or a vendor's library."""

import asyncio
import select
import socket
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import pyvisa
from pyvisa.constants import VI_FALSE, Parity, ResourceAttribute, StatusCode, StopBits

from firmware_bridge._errors import LinkError
from firmware_bridge.links._link import Dialect
from firmware_bridge.links._threaded import SLICE_S, ThreadedTransport

_CHUNK = 4096  # a long reply crosses a shared bus in pieces, with others' messages between them
_LONGEST_STALL_S = 1.0
_PARITIES = {"N": Parity.none, "O": Parity.odd, "E": Parity.even}
_loading = threading.Lock()
_T = TypeVar("_T")


class VisaTransport(ThreadedTransport):
    def __init__(
        self, address: str, dialect: Dialect, library: str, bus: asyncio.Lock | None
    ) -> None:
        super().__init__(address, dialect.timeout_s, bus)
        self._dialect = dialect
        self._library = library
        self._manager: pyvisa.ResourceManager | None = None
        self._resource: Any = None
        self._socket: socket.socket | None = None
        self._timeout_s: float | None = None
        self._is_socket = address.upper().endswith("::SOCKET")
        self._is_serial = address.upper().startswith("ASRL")

    def _connect(self) -> None:
        with _loading:
            self._manager = pyvisa.ResourceManager(self._library)
        self._resource = self._manager.open_resource(
            self.address, open_timeout=round(self._dialect.timeout_s * 1000)
        )
        self._timeout_s = None
        if self._is_socket:
            self._set_up_socket()
            return
        self._resource.read_termination = self._dialect.reply_end[-1]
        if self._is_serial:
            baud, bits, parity, stops = self._dialect.serial
            self._resource.baud_rate = baud
            self._resource.data_bits = bits
            self._resource.parity = _PARITIES[parity]
            self._resource.stop_bits = StopBits(10 * stops)

    def _set_up_socket(self) -> None:
        session = getattr(self._resource.visalib, "sessions", {}).get(self._resource.session)
        if isinstance(raw := getattr(session, "interface", None), socket.socket):
            # pyvisa-py waits 40 ms between two writes, and its attribute for this cannot be set.
            raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._socket = raw
        else:
            # A vendor's library then hands over what has come; a timeout would lose it.
            self._resource.set_visa_attribute(ResourceAttribute.suppress_end_enabled, VI_FALSE)

    def _disconnect(self) -> None:
        resource, self._resource, self._socket = self._resource, None, None
        if resource is not None:
            resource.close()

    def _allow(self, timeout_s: float) -> None:
        if timeout_s != self._timeout_s:  # on a serial port, each change reconfigures the line
            self._resource.timeout = timeout_s * 1000
            self._timeout_s = timeout_s

    def _write(self, data: bytes) -> None:
        self._allow(self._dialect.timeout_s)
        self._resource.write_raw(data)

    def _read(self, count: int, timeout_s: float) -> tuple[bytes, bool]:
        """Some bytes, and whether their message goes on."""
        self._allow(timeout_s)
        with self._resource.ignore_warning(StatusCode.success_max_count_read):
            data, status = self._resource.visalib.read(self._resource.session, count)
        return bytes(data), status == StatusCode.success_max_count_read

    def _read_slice(self) -> bytes:
        if self._socket is not None:
            return self._read_arrived(self._socket)
        try:
            data, goes_on = self._read(_CHUNK if self._is_socket else 1, SLICE_S)
        except pyvisa.VisaIOError as error:
            if error.error_code != StatusCode.error_timeout:
                raise
            return b""
        # pyvisa drops what a timed-out read had gathered. So a slice waits for one byte only,
        # and a timeout in the rest of a reply that has begun is a failure.
        if self._is_socket or self._is_serial or not goes_on or data in b"\r\n":
            return data
        return data + self._read(_CHUNK, _LONGEST_STALL_S)[0]

    def _read_arrived(self, raw: socket.socket, patience_s: float = SLICE_S) -> bytes:
        # Asked for more than has come, pyvisa-py reads on for as long as a sweep's data trickles
        # in, which holds up an abort. It also takes a closed connection for silence.
        if not select.select([raw], [], [], patience_s)[0]:
            return b""
        if not (arrived := raw.recv(_CHUNK, socket.MSG_PEEK)):
            raise ConnectionError("the connection was dropped")
        return self._read(len(arrived), self._dialect.timeout_s)[0]

    # A raw socket tells when a call will not block, and two changes of thread cost more than it.
    async def send(self, data: bytes) -> None:
        raw = None if self._bus.locked() else self._socket
        if raw is None or len(data) > _CHUNK or not select.select([], [raw], [], 0)[1]:
            return await super().send(data)
        return self._in_place(lambda: self._write(data))

    async def receive(self, timeout_s: float) -> bytes:
        if (raw := self._socket) is None or self._bus.locked():
            return await super().receive(timeout_s)
        loop, descriptor, readable = asyncio.get_running_loop(), raw.fileno(), asyncio.Event()
        loop.add_reader(descriptor, readable.set)
        deadline = loop.call_later(timeout_s, readable.set)
        try:
            await readable.wait()
        finally:
            deadline.cancel()
            loop.remove_reader(descriptor)
        return self._in_place(lambda: self._read_arrived(raw, 0))

    def _in_place(self, function: Callable[[], _T]) -> _T:
        try:
            return function()
        except Exception as error:
            raise LinkError(f"{self.address}: {error}") from error

    async def clear(self) -> bool:
        if self._is_socket or self._is_serial:
            return False
        await self._call(self._clear)
        return True

    def _clear(self) -> None:
        self._allow(self._dialect.timeout_s)
        self._resource.clear()

    async def poll(self) -> int | None:
        if self._is_socket or self._is_serial:
            return None
        return await self._call(self._status_byte)

    def _status_byte(self) -> int:
        self._allow(_LONGEST_STALL_S)
        return int(self._resource.read_stb())
