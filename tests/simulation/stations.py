"""The cells that nights are spent in. Ramps and bounds are short, so that a seed is cheap."""

from dataclasses import dataclass

SUPPLIES = ("oxford-ips120", "oxford-mercury-ips", "ami-430", "lakeshore-625")
THERMOSTATS = ("lakeshore-336", "lakeshore-335", "oxford-itc503")
ANALYSERS = ("keysight-b1500a", "agilent-4156")
WAFERS = 4
DEVICES = 4
FIELD_T = 3.0
MAXIMUM_A = 32.0
BAND_T = 0.002
RAMP_DOWN_ABOVE_K = 5.5
FROZEN_AFTER_S = 2.0
_LAYOUTS = {
    name: f"""
polarity = "n"
width = "10 um"
length = "{length}"
pins = {{ gate = {pin}, drain = {pin + 1}, source = {pin + 2}, body = {pin + 3} }}
array.width = "{array}"
array.pins = {{ gate = {pin + 4}, drain = {pin + 5}, source = {pin + 6}, body = {pin + 7} }}
"""
    for name, length, array, pin in (
        ("n_long", "1 um", "100 um", 1),
        ("n_short", "60 nm", "1600 um", 9),
    )
}


@dataclass(frozen=True)
class Setup:
    """`climate` is "none", "plate", "cryostat" or "magnet", which has a cryostat too.

    `switch` is "none", "driven" or "persistent".
    """

    climate: str
    wafer: int
    analyser: str = ANALYSERS[0]
    thermostat: str = THERMOSTATS[0]
    supply: str = SUPPLIES[0]
    switch: str = "none"
    thermometer: bool = False
    lift_for_field: bool = False
    tight_trips: bool = False
    manual: bool = False
    gpib: bool = False
    mqtt: bool = False
    resume: str = "auto"
    ride_through_s: float = 600.0
    park_after_s: float | None = None

    @classmethod
    def draw(cls, random):
        climate = random.choices(("none", "plate", "cryostat", "magnet"), (40, 10, 6, 44))[0]
        return cls(
            climate=climate,
            wafer=random.randrange(WAFERS),
            analyser=random.choices(ANALYSERS, (3, 1))[0],
            thermostat=random.choices(THERMOSTATS, (2, 1, 1))[0],
            supply=random.choice(SUPPLIES),
            switch=random.choice(("none", "driven", "persistent", "persistent")),
            thermometer=climate == "magnet" and random.random() < 0.85,
            lift_for_field=random.random() < 0.5,
            tight_trips=random.random() < 0.2,
            manual=random.random() < (0.6 if climate == "cryostat" else 0.1),
            gpib=random.random() < 0.5,
            mqtt=random.random() < (0.7 if climate == "none" else 0.1),
            resume=random.choice(("auto", "always")),
            ride_through_s=random.choice((30.0, 600.0)),
            park_after_s=random.choice((None, None, 15.0)),
        )

    def station(self):
        models = {"smu": self.analyser, "lcr": "keysight-e4980a", "matrix": "keysight-b2200"}
        models["prober"] = "manual" if self.manual else "mpi-sentio"
        tables, physics = "", {}
        if self.climate == "plate":
            models |= {"supply": "scpi-supply", "ohmmeter": "scpi-dmm"}
            tables = _PLATE
        elif self.climate != "none":
            models["thermostat"] = self.thermostat
            tables, physics = self._cryostat(), {"stage_start_k": 297}
        if self.climate == "magnet":
            models["magnet"] = self.supply
            tables += self._magnet()
            physics["coil_switch_lag_s"] = 2
        return f"""
name = "night"
limits = {{ voltage = "2 V", current = "50 mA" }}
{'mqtt.host = "unused"' * self.mqtt}
{"".join(self._instrument(n, *entry) for n, entry in enumerate(models.items(), 1))}
[wiring]
gate = {{ channel = 1, input = 1 }}
drain = {{ channel = 2, input = 2 }}
source = {{ channel = 3, input = 3 }}
body = {{ channel = 4, input = 4 }}
ground = 12
cv_high = 13
cv_low = 14
{tables}
[recovery]
resume = "{self.resume}"
frozen_after = {FROZEN_AFTER_S}
ride_through = {self.ride_through_s}
{f"park_after = {self.park_after_s}" if self.park_after_s else ""}
[simulation]
dies = [[0, 0], [1, 0]]
defect_rate = "25 %"
seed = {self.wafer}
climate = {{ {", ".join(f"{key} = {value}" for key, value in physics.items())} }}
{"".join(f"[simulation.devices.{name}]{layout}" for name, layout in _LAYOUTS.items())}"""

    def _instrument(self, number, name, model):
        if model == "manual":
            return f'[instruments.{name}]\nmodel = "manual"\n'
        address = f"GPIB0::{number}::INSTR" if self.gpib else f"TCPIP::127.0.0.1::{number}::SOCKET"
        timeout = 'timeout = "3 s"\n' * (name in ("smu", "prober"))
        return f'[instruments.{name}]\nmodel = "{model}"\naddress = "{address}"\n{timeout}'

    def _cryostat(self):
        gains = "p = 3.5, i = 0.3" if self.thermostat == "oxford-itc503" else "p = 100, i = 50"
        return f"""
[thermal]
minimum = "4.2 K"
maximum = "320 K"
rate = "20 K/min"
zones = [{{ up_to = "320 K", {gains}, range = 3 }}]
settling = {{ band = "0.5 K", slope = "6 K/min", dwell = "3 s" }}
{'check_sensor = "C"' * (self.thermostat == "lakeshore-336")}
"""

    def _magnet(self):
        persistent = str(self.switch == "persistent").lower()
        switch = f"switch = {{ heat = 5, cool = 5, lead_rate = 10, persistent = {persistent} }}"
        sensor = "D" if self.thermostat == "lakeshore-336" else "B"
        coil = f"""
[magnet.coil]
sensor = "{sensor}"
pause_above = 5
ramp_down_above = {RAMP_DOWN_ABOVE_K}
"""
        return f"""
[magnet]
maximum = "4 T"
tesla_per_ampere = 0.125
inductance = "0.5 H"
voltage_limit = "4 V"
rates = [{{ up_to = "2 T", rate = "0.5 T/s" }}, {{ up_to = "4 T", rate = "0.25 T/s" }}]
field_limits = [{{ up_to = "295 K", field = "4 T" }}]
band = {BAND_T}
dwell = "1 s"
unwatched = "20 s"
lift_probes = {str(self.lift_for_field).lower()}
{switch * (self.switch != "none")}
{coil * self.thermometer}"""

    def install(self, twin):
        """Leave the instruments as this cell's installer would."""
        cryostat = twin.bench.climate.cryostat
        if cryostat and cryostat.spec.coil_input == "B":
            cryostat.loops[2].set_range(0.0)
        if cryostat and self.tight_trips and self.thermostat != "oxford-itc503":
            cryostat.trips["A"] = 325.0
            if self.thermometer:
                cryostat.trips[cryostat.spec.coil_input] = 30.0

    def recipe(self):
        conditions = {
            "none": "",
            "plate": 'conditions.temperatures = "299 K"',
            "cryostat": 'conditions.temperatures = "294 K"',
            "magnet": f'conditions = {{ temperatures = "294 K", fields = {FIELD_T} }}',
        }
        return f"""
name = "night"
wafer.dies = [[0, 0], [1, 0]]
contact = {{ gate = "1 V", minimum = "100 nA" }}
{conditions[self.climate]}
[tests]
linear = {{ kind = "transfer", start = "0 V", stop = "1.2 V", points = 13, drain = "50 mV" }}
cgc = {{ kind = "cgc", start = "-1.25 V", stop = "1.25 V", points = 26, integration = "short" }}
[extract]
vth = {{ method = "vth-constant-current", tests = "linear" }}
leakage = {{ method = "gate-leakage-correction", tests = "linear" }}
leff = {{ method = "leff-cv-ratio", tests = "cgc" }}
true_field = {{ method = "true_field", tests = "linear" }}
[devices.n_long]{_LAYOUTS["n_long"]}
extract = ["vth", "leakage", "true_field"]
limits.vth_cc = {{ low = "350 mV", high = "540 mV" }}
limits.ig = {{ high = "20 nA" }}
[devices.n_short]{_LAYOUTS["n_short"]}
extract = ["vth", "leakage", "leff", "true_field"]
reference = "n_long"
limits.vth_cc = {{ low = "300 mV", high = "490 mV" }}
limits.ig = {{ high = "2 nA" }}
limits.leff = {{ low = "39 nm", high = "51 nm" }}
"""


_PLATE = """
[thermal]
minimum = "25 degC"
maximum = "175 degC"
rate = "30 K/min"
settling = { band = "0.5 K", slope = "6 K/min", dwell = "2 s" }
plate = { resistance = "8 ohm", power = "50 W", kp = "22.3 W/K", ti = "12.5 s", td = "0.905 s" }
"""
