"""The least of an instrument, for tests of one decision at a time."""

import asyncio
import math
from collections import Counter
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

from cell._errors import CellError
from cell.environment import Plant
from cell.environment._coil import Coil
from cell.environment._coil_thermometer import CoilThermometer
from cell.environment._monitor import Alerts
from cell.settings import MagnetSettings
from firmware_bridge._internal import Clock
from firmware_bridge.roles import (
    Activity,
    HeaterReading,
    MagnetReading,
    SupplyReading,
    ThermalReading,
)
from tests.support.environment import Memory

AT_REST = MagnetReading(0.0, 0.0, Activity.HOLDING, None, False, None, False)


def now():
    return asyncio.get_running_loop().time()


class Switches:
    """All that the safe state switches. `trouble` gives some of them an error, or "hangs"."""

    def __init__(self, **trouble):
        self.trouble, self.done, self.tries = trouble, {}, Counter()
        first, second, self.meter, supply = (
            SimpleNamespace(off=partial(self._switch, name))
            for name in ("first", "second", "meter", "heater")
        )
        self.smus = {"first": first, "second": second}
        self.matrix = SimpleNamespace(route=lambda closed: self._switch("matrix"))
        self.prober = SimpleNamespace(separate=partial(self._switch, "prober"))
        self.heater, self.magnet = supply.off, partial(self._switch, "magnet")
        self.plant = Plant(supply=supply)

    async def _switch(self, name):
        self.tries[name] += 1
        if self.trouble.get(name) == "hangs":
            await asyncio.sleep(1e6)
        if name in self.trouble:
            raise self.trouble[name]
        self.done[name] = now()


def magnet_settings(*, switch=False, **changes):
    """10 A to the tesla and a band of 0.02 A. The coil takes 1 A/s to 5 T, then half of that."""
    table = {"maximum": 10, "tesla_per_ampere": 0.1, "inductance": 1, "voltage_limit": 5}
    table["rates"] = [{"up_to": 5, "rate": 0.1}, {"up_to": 10, "rate": 0.05}]
    if switch:
        table["switch"] = {"heat": 15, "cool": 20, "lead_rate": 2}
    return MagnetSettings(**table | {"dwell": 3, "unwatched": 30} | changes)


def reading(lead_a=0.0, activity="holding", **changes):
    return replace(AT_REST, lead_a=lead_a, activity=Activity(activity), **changes)


class Heard(Alerts):
    """Alerts that keep the codes which they report."""

    def __init__(self):
        self.latched, self.alarms, self.lost_since = [], [], []
        reports = (partial(self._hear, codes) for codes in (self.latched, self.alarms))
        super().__init__(*reports, self.lost_since.append)

    def _hear(self, codes, code, message):
        codes.append(code)
        self.last_message = message


class Hands:
    """A clock that is moved by hand."""

    speed, time = 1.0, 0.0

    def now(self):
        return self.time

    def timestamp(self):
        return f"at {self.time:04.0f}"


def memory_of(**state):
    memory = Memory()
    memory.state = state or None
    return memory


class Scripted:
    """Keeps its calls. `errors` gives a call an error, or a list of them to be used up."""

    def __init__(self, **errors):
        self.calls, self.times = [], {}
        self.errors = {k: list(v) if isinstance(v, list) else v for k, v in errors.items()}

    async def do(self, name, *values):
        call = " ".join([name, *(v if isinstance(v, str) else f"{v:.4g}" for v in values)])
        self.calls.append(call)
        self.times[call] = now()
        error = self.errors.get(name)
        if isinstance(error, list):
            error = error.pop(0) if error else None
        if error == "hangs":
            await asyncio.sleep(1e6)
        if error:
            raise error

    def took(self):
        """The calls since it was last asked, but for those that change nothing."""
        calls, self.calls = self.calls, []
        return ", ".join(call for call in calls if call not in ("read", "connect"))


class Supply(Scripted):
    """A magnet's supply on 1 H. `shows` overrides its readings, and `follows` its switch."""

    def __init__(self, lead_a=0.0, heater_on=None, stored_a=None):
        super().__init__()
        self.lead_a, self.heater_on, self.stored_a = lead_a, heater_on, stored_a
        self.activity, self.target_a, self.rate = "holding", None, 0.0
        self.shows, self.follows, self.top_rate = {}, None, None
        self._at = now()

    def go(self, target_a, rate=1.0, activity="ramping"):
        self._move()
        self.activity, self.target_a, self.rate = activity, target_a, rate

    def _move(self):
        step_a, self._at = self.rate * (now() - self._at), now()
        if self.target_a is not None and abs(self.target_a - self.lead_a) <= step_a:
            self.lead_a, self.activity, self.target_a = self.target_a, "holding", None
        elif self.target_a is not None:
            self.lead_a += math.copysign(step_a, self.target_a - self.lead_a)

    async def read(self):
        await self.do("read")
        self._move()
        follows = self.heater_on is not False if self.follows is None else self.follows
        moving = self.target_a is not None
        volts = math.copysign(self.rate, self.target_a - self.lead_a) if moving and follows else 0.0
        state = {"heater_on": self.heater_on, "stored_a": self.stored_a, "target_a": self.target_a}
        state |= {"lead_a": self.lead_a, "activity": self.activity, "voltage_v": volts}
        return reading(**state | self.shows)

    async def connect(self):
        await self.do("connect")

    async def protect(self, limits):
        await self.do("protect")

    async def ramp(self, target_a, rate):
        await self.do("ramp", target_a, "at", rate)
        self.go(target_a, rate if self.top_rate is None else self.top_rate)
        return self.top_rate

    async def hold(self):
        await self.do("hold")
        if self.activity == "ramping":
            self.go(None, activity="holding")

    async def set_heater(self, on):
        await self.do("heat" if on else "cool")
        self.heater_on, self.stored_a = on, None if on else self.lead_a

    async def reset(self):
        await self.do("reset")
        self.activity = "holding"


class Magnet:
    """A `Coil` on a `Supply`. It is `plain`, or has a switch that is `warm` or `cold`."""

    def __init__(self, switch="plain", coil_a=0.0, *, kelvin=None, saved=None, **changes):
        if kelvin:
            changes["coil"] = {"sensor": "D", "pause_above": 5, "ramp_down_above": 6, "jump": 3}
        self.settings = magnet_settings(switch=switch != "plain", **changes)
        self.supply, state = {
            "plain": (Supply(coil_a), {}),
            "warm": (Supply(coil_a, True), {"state": "driven"}),
            "cold": (Supply(0.0, False, coil_a), {"state": "persistent", "current_a": coil_a}),
        }[switch]
        self.alerts, self.memory = Heard(), memory_of(**state if saved is None else saved)
        clock, self.thermometer = Clock(), None
        if kelvin:
            self.thermometer = CoilThermometer(self.settings.coil, clock, self.alerts)
            self.thermometer.take(kelvin)
        parts = self.supply, self.thermometer, self.memory, clock, self.alerts
        self.coil = Coil(self.settings, *parts)

    async def started(self, *, running=True):
        await self.coil.start()
        if running:
            self.watching = asyncio.create_task(self.coil.run())
            await asyncio.sleep(0.5)
        self.supply.took()
        return self

    async def sees(self, **shown):
        self.supply.shows = shown
        return await self.coil.look()

    async def until(self, call):
        """Wait for the supply to be told something, and then for half a tick."""
        while not any(made.startswith(call) for made in self.supply.calls):
            await asyncio.sleep(0.5)
        await asyncio.sleep(0.25)


async def outcome(work):
    """What the work returns, or the code of its fault, or the words of its refusal."""
    try:
        return await work
    except CellError as error:
        return getattr(error, "code", str(error))


_STAGE = {"rate": 100, "settling": {"dwell": 4}}
CRYOSTAT = _STAGE | {
    "minimum": 4,
    "maximum": 300,
    "zones": [{"up_to": 300, "p": 1, "i": 1, "range": 3}],
}
PLATE = _STAGE | {
    "minimum": 295,
    "maximum": 450,
    "plate": {"resistance": 8, "power": 50, "kp": 15, "ti": 12},
}


class Controller(Scripted):
    """A cryostat's controller. Its inputs stay where they are put, unless it is `obedient`."""

    def __init__(self, kelvin=100.0, *, obedient=False):
        super().__init__()
        self.kelvins = {"A": kelvin, "B": kelvin, "C": kelvin, "D": 4.2}
        self.heater, self.restarted = HeaterReading(False, 0.5, 0.0, False), False
        self.obedient = obedient

    async def connect(self):
        await self.do("connect")

    async def protect(self, limits):
        await self.do("protect")
        self.limits = limits

    async def read(self):
        await self.do("read")
        restarted, self.restarted = self.restarted, False
        kelvins = {name: k for name, k in self.kelvins.items() if k is not None}
        return ThermalReading(kelvins, {}, {1: self.heater}, restarted)

    async def tune(self, loop, tuning):
        await self.do("tune", loop)
        self.range = tuning.range

    async def regulate(self, loop, target_k, rate):
        await self.do("regulate", loop, "to", target_k)
        self.heater = replace(self.heater, on=True, setpoint_k=target_k, ramping=False)
        if self.obedient:
            self.kelvins["A"] = target_k

    async def off(self):
        await self.do("off")
        self.heater = replace(self.heater, on=False)


class Heater(Scripted):
    """A hot plate's supply and ohmmeter in one. The plate stays at 299 K."""

    ohms, on = 110.06, True

    def __init__(self, **errors):
        super().__init__(**errors)
        self.shows = {}

    async def connect(self):
        await self.do("connect")

    async def protect(self, volts, amps):
        await self.do("protect", volts, amps)

    async def resistance(self):
        await self.do("read")
        return self.ohms

    async def drive(self, volts):
        await self.do("drive")
        self.on = True
        return replace(SupplyReading(True, volts, volts / 8), **self.shows)

    async def off(self):
        await self.do("off")
        self.on = False
