"""A lab's plug-ins for release 0.1.0. The method and the matrix are those of its manual.

The other drivers stand for their instruments too, since the twin simulates no plug-in.
"""

from typing import Annotated

import numpy as np

from cell.extract import Estimate, Refusal, Settings, in_unit, method
from firmware_bridge import Dialect, Driver, InstrumentError
from firmware_bridge.roles import (
    Activity,
    HeaterReading,
    MagnetReading,
    SourceAbilities,
    Status,
    ThermalReading,
    Trace,
)


class OnResistance(Settings):
    vg: Annotated[float, in_unit("V")] = 1.1


@method("on-resistance", parameters={"ron": "ohm"}, settings=OnResistance, curves=("transfer",))
def on_resistance(sample, settings):
    """Vd/Id at one gate voltage."""
    curve = sample.upright("transfer")[0]  # a pMOS reads as an nMOS
    curve = curve.take(curve.trusted())
    if not len(curve) or not curve.x[0] <= settings.vg <= curve.x[-1]:
        raise Refusal("the sweep does not rise through the gate voltage")
    return {"ron": Estimate(curve.bias["vd"] / np.interp(settings.vg, curve.x, curve["id"]))}


class AcmeMx(Driver):
    model = "acme-mx"
    role = "matrix"
    dialect = Dialect(identity=r"ACME,MX\d+,")  # must match the reply to *IDN?
    defaults = {"settle_s": 0.02}  # noqa: RUF012
    inputs, outputs = 16, 48

    async def route(self, crosspoints):
        async with self.link.turn():  # nothing else comes between these messages
            await self.link.write("OPEN ALL")
            for source, output in sorted(crosspoints):
                await self.link.write(f"CLOSE {source}:{output}")
            await self.link.clock.sleep(self.options["settle_s"])
            reply = await self.link.query("CLOSED?")
            with self.link.parsing(reply, "pairs such as 1:12"):
                closed = {tuple(map(int, pair.split(":"))) for pair in reply.split()}
        if closed != set(crosspoints):
            raise InstrumentError(f"{self.link.name}: has {sorted(closed)} closed; check its cards")


class Unwired(Driver):
    dialect = Dialect(identity="ACME")

    async def connect(self):
        return f"ACME,{self.model}"


class AcmeSmu(Unwired):
    """Channel 2 has 500 ohm on it."""

    model = "acme-smu"
    role = "smu"
    abilities = SourceAbilities((1, 2, 3, 4), 20.0, 0.1, 1001)
    on = False

    async def sweep(self, sweep):
        self.on = True
        await self.link.clock.sleep(0.02 * sweep.points)
        amperes = {2: sweep.sources[2].level / 500, 3: -sweep.sources[2].level / 500}
        return {
            channel: Trace([amperes.get(channel, 0.0)] * sweep.points, [Status.GOOD] * sweep.points)
            for channel in sweep.measured
        }

    async def off(self):
        self.on = False


class Ramp:
    def __init__(self, clock, start, target=None, rate=0.0):
        self.clock, self.began, self.start, self.rate = clock, clock.now(), start, rate
        self.target = start if target is None else target

    def now(self):
        most = self.rate * (self.clock.now() - self.began)
        left = self.target - self.start
        return self.target if abs(left) <= most else self.start + float(np.sign(left)) * most

    def towards(self, target, rate):
        return Ramp(self.clock, self.now(), target, rate)


class AcmeThermostat(Unwired):
    model = "acme-thermostat"
    role = "thermostat"
    inputs, loops = ("A",), (1,)
    on = False

    def __init__(self, link, options):
        super().__init__(link, options)
        self.kelvin = Ramp(link.clock, 300.0)

    async def protect(self, limits):
        self.limits = limits

    async def read(self):
        now = self.kelvin.now()
        heater = HeaterReading(self.on, 0.3 * self.on, now, now != self.kelvin.target)
        return ThermalReading({"A": now + 0.002 * np.sin(self.link.clock.now())}, {}, {1: heater})

    async def tune(self, loop, tuning):
        self.tuning = tuning

    async def regulate(self, loop, target_k, rate_k_per_s):
        self.on, self.kelvin = True, self.kelvin.towards(target_k, rate_k_per_s)

    async def off(self):
        self.on = False


class AcmeMagnet(Unwired):
    """The supply of a 10 H coil with no switch."""

    model = "acme-magnet"
    role = "magnet"

    def __init__(self, link, options):
        super().__init__(link, options)
        self.amperes = Ramp(link.clock, 0.0)

    async def protect(self, limits):
        self.limits = limits

    async def read(self):
        now = self.amperes.now()
        way = float(np.sign(self.amperes.target - now))
        activity = Activity.RAMPING if way else Activity.HOLDING
        return MagnetReading(now, 10 * way * self.amperes.rate, activity, None, False, None, False)

    async def ramp(self, target_a, rate_a_per_s):
        self.amperes = self.amperes.towards(target_a, rate_a_per_s)

    async def hold(self):
        self.amperes = Ramp(self.link.clock, self.amperes.now())

    async def set_heater(self, on):
        raise InstrumentError(f"{self.link.name}: has no switch")

    async def reset(self):
        await self.hold()
