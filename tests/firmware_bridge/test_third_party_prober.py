"""MPI's own binding and PyMeasure's Velox driver, unmodified, step the simulated probers."""

import asyncio
import gc
from contextlib import closing

import pytest

from tests.support.probing import DIES, alone
from tests.support.smu import loopback


@pytest.mark.filterwarnings("ignore:unclosed <socket:ResourceWarning")
async def test_mpi_s_binding_walks_the_wafer():
    def theirs(port, chuck):
        from sentio_prober_control.Sentio import Enumerations as names
        from sentio_prober_control.Sentio.ProberSentio import SentioProber

        prober = SentioProber.create_prober("tcpip", f"127.0.0.1:{port}")
        try:
            assert prober.map.die.get_current_index() == (2, -2, 3)
            assert prober.map.get_num_dies(names.DieNumber.Selected) == len(DIES)
            assert prober.get_chuck_site_status(names.ChuckSite.Wafer)[:2] == (True, True)
            started = prober.start_initialization()
            assert prober.wait_complete(started).errc() == 0
            assert chuck.die == DIES[0]
            prober.set_stepping_contact_mode(names.SteppingContactMode.StepToSeparation)
            visited = [prober.map.step_first_die()]
            while not prober.map.end_of_route():
                contact_um = prober.move_chuck_contact()
                assert chuck.down
                assert prober.move_chuck_separation() < contact_um
                visited.append(prober.map.step_next_die())
            assert prober.map.step_die(1, 0, 1) == (1, 0, 1)
            return visited
        finally:
            prober.comm.disconnect()

    address = loopback()
    async with alone("mpi-sentio", address, sockets=True, speed=100) as (twin, prober, _):
        await prober.move((-2, 3), 0)
        chuck = twin.bench.chuck
        visited = await asyncio.to_thread(theirs, address.split("::")[2], chuck)
        gc.collect()  # the binding leaves its reader open, which would warn in some later test
        assert visited == [(*die, 0) for die in DIES]
        assert (chuck.die, chuck.site, chuck.down) == ((1, 0), 1, False)


async def test_pymeasure_walks_the_wafer_in_velox_s_gpib_framing():
    def theirs(address, chuck):
        from pymeasure.instruments.formfactor.velox import Velox

        prober = Velox(address, visa_library="@py", read_termination="\r\n", write_termination="\n")
        with closing(prober.adapter):
            assert prober.wafermap.enabled
            visited, at = [], prober.wafermap.step_first_die()
            for _ in DIES:
                visited.append(tuple(at[:2]))
                prober.chuck.move_contact()
                assert (chuck.die, chuck.down) == (visited[-1], True)
                prober.chuck.move_separation()
                at = prober.wafermap.step_next_die()
            assert prober.wafermap.end_reached
            prober.wafermap.step_to_die(-2, 3)
            return prober.id, tuple(visited)

    address = loopback()
    how = {"options": {"framing": "gpib"}, "sockets": True, "speed": 100}
    async with alone("formfactor-velox", address, **how) as (twin, prober, _):
        found = await asyncio.to_thread(theirs, address, twin.bench.chuck)
        assert found == (await prober.connect(), DIES)
        assert await prober._position() == ((-2, 3), 0)
