"""An `Environment` on the twin, under the least of a daemon: it records faults and goes safe."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import replace

from cell.environment import Environment, Plant
from cell.settings import MagnetSettings, ThermalSettings
from firmware_bridge import LinkError
from firmware_bridge._internal import Connection
from firmware_bridge.sim import BenchSpec, ClimateSpec, CoilSpec, CryostatSpec, PlateSpec
from tests.support import free_port
from tests.support.bench import rig

CRYOSTAT = {
    "minimum": "4.2 K",
    "maximum": "410 K",
    "rate": "20 K/min",
    "check_sensor": "C",
    "zones": [
        {"up_to": "30 K", "p": 20, "i": 100, "range": 3},
        {"up_to": "410 K", "p": 100, "i": 50, "range": 3},
    ],
    "settling": {"dwell": "20 s"},
}
HEATER = {"resistance": "8 ohm", "power": "50 W"}
PLATE = {
    "minimum": "25 degC",
    "maximum": "175 degC",
    "rate": "30 K/min",
    "plate": {**HEATER, "kp": "15 W/K", "ti": "12 s", "td": "0.9 s"},
    "settling": {"band": "0.05 K", "dwell": "10 s", "slope": "0.2 K/min"},
}
MAGNET = {
    "maximum": "11 T",
    "tesla_per_ampere": 0.125,
    "inductance": "10 H",
    "voltage_limit": "5 V",
    "rates": [
        {"up_to": "6 T", "rate": "1 T/min"},
        {"up_to": "9 T", "rate": "0.6 T/min"},
        {"up_to": "11 T", "rate": "0.4 T/min"},
    ],
    "dwell": "3 s",
}
SWITCH = {"switch": {"heat": "15 s", "cool": "15 s", "persistent": True}}
INTERLOCK = {"coil": {"sensor": "D", "pause_above": "5 K", "ramp_down_above": "5.5 K"}}
COLD_ONLY = {"field_limits": [{"up_to": "200 K", "field": "11 T"}]}


class Memory:
    def __init__(self):
        self.state, self.full = None, False

    def load(self):
        return self.state

    def set(self, state):
        self.state = state

    async def save(self, state):
        await asyncio.sleep(0.01)
        if self.full:
            raise OSError("no space left on device")
        self.state = state
        await asyncio.sleep(0.01)


class Host:
    def __init__(self, twin, drivers, thermal, magnet):
        self.twin, self.drivers = twin, drivers
        self.climate, self.clock = twin.bench.climate, twin.bench.clock
        self.plant = Plant(**drivers)
        self.memory = Memory()
        self.faults, self.alarms, self.messages = [], [], {}
        self.lifts, self.lost_since, self.passing = 0, [], []
        self._tables = thermal, magnet
        self._tasks = []
        self._work = None

    @property
    def violations(self):
        return self.twin.state()["violations"]

    async def boot(self, magnet=None):
        """Start a new Environment, as after a kill: the old one gets to do nothing more."""
        await self.kill()
        if magnet:
            self._tables = self._tables[0], MagnetSettings(**magnet)
        for driver in self.drivers.values():
            with suppress(LinkError):
                await driver.connect()
        self.environment = Environment(
            *self._tables,
            self.plant,
            self.clock,
            self.memory,
            self._fault,
            self._alarm,
            self.lost_since.append,
        )
        await self.environment.start()
        self._spawn(self.environment.supervise())

    async def kill(self):
        tasks, self._tasks = self._tasks, []
        for task in tasks:
            task.cancel()
        ended = await asyncio.gather(*tasks, return_exceptions=True)
        for task, outcome in zip(tasks, ended, strict=True):
            if isinstance(outcome, Exception) and not hasattr(outcome, "code"):
                task.result()

    async def lift(self):
        self.lifts += 1
        self.twin.bench.chuck.separate()

    async def reach(self, temperature_k, field_t):
        await self.environment.reach(temperature_k, field_t, self.lift)

    def begin(self, temperature_k, field_t):
        """Work that a fault or `abort` cancels."""
        self._work = self._spawn(self.reach(temperature_k, field_t))
        return self._work

    async def abort(self):
        if self._work:
            self._work.cancel()
            await asyncio.wait([self._work])
        secure = self.environment.secure_heater(), self.environment.secure_magnet()
        await asyncio.gather(*secure, return_exceptions=True)

    async def until(self, condition, within_s=3000):
        deadline = self.clock.now() + within_s
        while not condition():
            assert self.clock.now() < deadline, (self.environment.conditions, self.messages)
            await self.clock.sleep(0.5)

    async def until_doing(self, activity):
        await self.until(lambda: self.environment.conditions.activity == activity)

    def _spawn(self, work):
        self._tasks.append(task := asyncio.create_task(work))
        return task

    def _fault(self, code, message):
        self.faults.append(code)
        self.messages[code] = message
        self.passing.append(self.environment.faults_may_pass)
        self._spawn(self.abort())

    def _alarm(self, code, message):
        self.alarms.append(code)


@asynccontextmanager
async def hosted(
    thermal=None, magnet=None, *, models=None, speed=1.0, sockets=False, start_k=100.0, **specs
):
    """Yield a booted `Host`."""
    thermal = thermal and ThermalSettings(**thermal)
    magnet = magnet and MagnetSettings(**magnet)
    named, climate = {}, ClimateSpec()
    if thermal and thermal.plate:
        named |= {"supply": "scpi-supply", "ohmmeter": "scpi-dmm"}
        climate = replace(climate, plate=specs.get("plate", PlateSpec()))
    elif thermal:
        named["thermostat"] = "lakeshore-336"
        climate = replace(climate, cryostat=specs.get("cryostat", CryostatSpec(start_k=start_k)))
    if magnet:
        named["magnet"] = "oxford-ips120"
        limits = ((200.0, 11.0),) if magnet.field_limits else ()
        coil = CoilSpec(has_switch=bool(magnet.switch), field_limits=limits)
        climate = replace(climate, coil=specs.get("coil", coil), lift_for_field=magnet.lift_probes)
    connections = [
        Connection(name, model, f"TCPIP::127.0.0.1::{free_port() if sockets else port}::SOCKET")
        for port, (name, model) in enumerate((named | (models or {})).items(), 5000)
    ]
    async with AsyncExitStack() as stack:
        twin, drivers = await stack.enter_async_context(
            rig(connections, BenchSpec(climate=climate), sockets=sockets, speed=speed)
        )
        host = Host(twin, drivers, thermal, magnet)
        stack.push_async_callback(host.kill)
        await host.boot()
        yield host
