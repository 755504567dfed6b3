"""QCoDeS's driver, unmodified, operates the simulated B2200."""

import asyncio
from contextlib import closing

from tests.support.probing import alone
from tests.support.smu import loopback


async def test_qcodes_and_our_driver_read_each_other_s_routes():
    def theirs(address):
        from qcodes.instrument_drivers.Keysight import KeysightB2200

        with closing(KeysightB2200("matrix", address, visalib="@py")) as matrix:
            found = matrix.connections()
            matrix.disconnect_all()
            assert (matrix.connections(), matrix.connection_rule()) == (set(), "free")
            matrix.connect_paths([(2, 48), (10, 12), (1, 1)])
            matrix.disconnect(1, 1)
            return found

    address = loopback()
    async with alone("keysight-b2200", address, sockets=True, speed=50) as (twin, matrix, _):
        await matrix.route({(3, 3), (3, 4), (14, 25)})
        assert await asyncio.to_thread(theirs, address) == {(3, 3), (3, 4), (14, 25)}
        assert twin.bench.circuit.routes == await matrix._closed() == {(2, 48), (10, 12)}
        assert await matrix.errors() == []
