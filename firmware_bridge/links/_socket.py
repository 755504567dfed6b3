"""A raw TCP socket, served on the event loop: a thread would cost more than a message does."""

import asyncio
import socket
from concurrent.futures import ThreadPoolExecutor

from firmware_bridge._errors import LinkError
from firmware_bridge.links._inbox import DROPPED, Inbox

_CHUNK = 1 << 16
_MOST_UNREAD = 8 << 20


class _Listener(asyncio.BufferedProtocol):
    def __init__(self) -> None:
        self.inbox = Inbox()
        self.closed = asyncio.Event()
        self._buffer = memoryview(bytearray(_CHUNK))

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        if len(self.inbox.data) > _MOST_UNREAD:
            self.inbox.hang_up()
        elif not self.inbox.broken:
            self.inbox.send(bytes(self._buffer[:nbytes]))

    def connection_lost(self, exc: Exception | None) -> None:
        self.inbox.hang_up()
        self.closed.set()


class SocketTransport:
    """For an address of the form `TCPIP::host::port::SOCKET`."""

    def __init__(self, address: str, timeout_s: float) -> None:
        self._address = address
        self._timeout_s = timeout_s
        self._connection: tuple[asyncio.Transport, _Listener] | None = None

    async def open(self) -> None:
        await self.close()
        _, host, port, _ = self._address.split("::")
        # The loop's own look-up would wait its turn behind extractions, even for the safe state.
        loop, resolver = asyncio.get_running_loop(), ThreadPoolExecutor(1)
        try:
            async with asyncio.timeout(self._timeout_s):
                number = await loop.run_in_executor(resolver, socket.gethostbyname, host)
                self._connection = await loop.create_connection(_Listener, number, int(port))
        except TimeoutError:
            raise self._error(f"no connection in {self._timeout_s:.3g} s") from None
        except (OSError, ValueError, OverflowError) as error:
            raise self._error(error) from error
        finally:
            resolver.shutdown(wait=False)

    async def close(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            # An orderly close would wait for ever on a peer that has stopped reading.
            connection[0].abort()
            await connection[1].closed.wait()

    async def send(self, data: bytes) -> None:
        if self._connection is not None and not (transport := self._connection[0]).is_closing():
            transport.write(data)
            if not transport.is_closing():
                return
        raise self._error(DROPPED)

    async def receive(self, timeout_s: float) -> bytes:
        if self._connection is None:
            raise self._error(DROPPED)
        try:
            return await self._connection[1].inbox.take(timeout_s)
        except LinkError as error:
            raise self._error(error) from None

    async def clear(self) -> bool:
        return False

    async def poll(self) -> int | None:
        return None

    def _error(self, problem: object) -> LinkError:
        return LinkError(f"{self._address}: {problem}")
