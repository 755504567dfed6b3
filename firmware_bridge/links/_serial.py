"""A serial port, or a pyserial URL such as `socket://host:port`."""

import serial

from firmware_bridge.links._link import Dialect
from firmware_bridge.links._threaded import SLICE_S, ThreadedTransport

_CHUNK = 1024


class SerialTransport(ThreadedTransport):
    def __init__(self, address: str, dialect: Dialect) -> None:
        super().__init__(address, dialect.timeout_s)
        self._dialect = dialect
        self._port: serial.Serial | None = None

    def _connect(self) -> None:
        baud, bits, parity, stops = self._dialect.serial
        # All settings go in at once: a pty refuses a later change to a 7O1 port.
        self._port = serial.serial_for_url(
            self.address,
            baudrate=baud,
            bytesize=bits,
            parity=parity,
            stopbits=stops,
            timeout=SLICE_S,
            write_timeout=self._dialect.timeout_s,
        )

    def _disconnect(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            port.close()

    def _write(self, data: bytes) -> None:
        assert self._port is not None
        self._port.write(data)

    def _read_slice(self) -> bytes:
        assert self._port is not None
        data = bytearray(self._port.read(1))
        while data and len(data) < _CHUNK and (waiting := self._port.in_waiting):
            data += self._port.read(waiting)
        return bytes(data)
