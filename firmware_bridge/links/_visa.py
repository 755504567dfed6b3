"""A VISA resource, through pyvisa-py or a vendor's library."""

import asyncio
import socket
from typing import Any

import pyvisa
from pyvisa.constants import VI_FALSE, Parity, ResourceAttribute, StatusCode, StopBits

from firmware_bridge.links._link import Dialect
from firmware_bridge.links._threaded import SLICE_S, ThreadedTransport

_CHUNK = 1 << 16
_PARITIES = {"N": Parity.none, "O": Parity.odd, "E": Parity.even}


class VisaTransport(ThreadedTransport):
    def __init__(
        self, address: str, dialect: Dialect, library: str, bus: asyncio.Lock | None
    ) -> None:
        super().__init__(address, bus)
        self._dialect = dialect
        self._manager = pyvisa.ResourceManager(library)
        self._resource: Any = None
        self._is_socket = address.upper().endswith("::SOCKET")
        self._is_serial = address.upper().startswith("ASRL")

    def _connect(self) -> None:
        self._resource = resource = self._manager.open_resource(
            self.address,
            open_timeout=round(self._dialect.timeout_s * 1000),
            read_termination=self._dialect.reply_end[-1],
        )
        if self._is_socket:
            # Hand over a reply's first part when the line goes quiet; a timeout would lose it.
            resource.set_visa_attribute(ResourceAttribute.suppress_end_enabled, VI_FALSE)
            self._send_without_delay()
        elif self._is_serial:
            baud, bits, parity, stops = self._dialect.serial
            self._resource.baud_rate = baud
            self._resource.data_bits = bits
            self._resource.parity = _PARITIES[parity]
            self._resource.stop_bits = StopBits(10 * stops)

    def _send_without_delay(self) -> None:
        # Vendor libraries do so by default. pyvisa-py waits 40 ms between two writes, and its
        # attribute for this cannot be set.
        session = getattr(self._resource.visalib, "sessions", {}).get(self._resource.session)
        if isinstance(raw := getattr(session, "interface", None), socket.socket):
            raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _disconnect(self) -> None:
        resource, self._resource = self._resource, None
        if resource is not None:
            resource.close()

    def _write(self, data: bytes) -> None:
        self._resource.timeout = self._dialect.timeout_s * 1000
        self._resource.write_raw(data)

    def _read(self, count: int, timeout_s: float) -> bytes:
        self._resource.timeout = timeout_s * 1000
        with self._resource.ignore_warning(StatusCode.success_max_count_read):
            return bytes(self._resource.visalib.read(self._resource.session, count)[0])

    def _read_slice(self) -> bytes:
        try:
            data = self._read(_CHUNK if self._is_socket else 1, SLICE_S)
        except pyvisa.VisaIOError as error:
            if error.error_code != StatusCode.error_timeout:
                raise
            return b""
        # pyvisa drops what a timed-out read had gathered. So a slice waits for one byte only,
        # and the rest of a reply that has begun gets the full time.
        if self._is_socket or self._is_serial or data in (b"", b"\r", b"\n"):
            return data
        return data + self._read(_CHUNK, self._dialect.timeout_s)

    async def clear(self) -> bool:
        if self._is_socket or self._is_serial:
            return False
        await self._call(self._clear)
        return True

    def _clear(self) -> None:
        self._resource.timeout = self._dialect.timeout_s * 1000
        self._resource.clear()

    async def poll(self) -> int | None:
        if self._is_socket or self._is_serial:
            return None
        return await self._call(self._status_byte)

    def _status_byte(self) -> int:
        self._resource.timeout = self._dialect.timeout_s * 1000
        return int(self._resource.read_stb())
