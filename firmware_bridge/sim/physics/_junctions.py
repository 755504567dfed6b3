"""Junction devices: the diode, the gated diode and the bipolar transistor."""

from collections.abc import Sequence
from math import exp, log, sqrt
from typing import ClassVar

from firmware_bridge.sim.physics._device import (
    BODY,
    DRAIN,
    GATE,
    SOURCE,
    Ambient,
    Branch,
    Currents,
    Device,
    Values,
)
from firmware_bridge.sim.physics._numeric import GAP_V, ROOM_K, find_root, logistic, thermal_v
from firmware_bridge.sim.physics._spec import DeviceSpec

_DOUBLING_GY = 1e3
_BUILT_IN_V = 0.9


class _Exponential:
    """I0 (exp(V / (A kT/q)) - 1), where I0 follows the intrinsic density to the power 2/A."""

    def __init__(self, at_room_a: float, ideality: float, temperature_k: float) -> None:
        ut, room = thermal_v(temperature_k), thermal_v(ROOM_K)
        self._slope_v = ideality * ut
        # Kept as a logarithm, because in deep cold I0 is too small for a float.
        warming = 3 * log(ut / room) + GAP_V * (1 / room - 1 / ut)
        self._log_a = log(max(at_room_a, 1e-300)) + warming / ideality
        self.saturation_a = exp(self._log_a)

    def __call__(self, volts: float) -> float:
        return exp(min(self._log_a + volts / self._slope_v, 30.0)) - self.saturation_a

    def volts_at(self, amps: float) -> float:
        return self._slope_v * (log(amps + self.saturation_a + 1e-300) - self._log_a)


def _damage(values: Values, ambient: Ambient) -> float:
    """The factor by which total dose has raised recombination."""
    return 1 + (values["dose_gy"] + ambient.dose_gy) / _DOUBLING_GY


class Diode(Device):
    """Diffusion, recombination and a shunt, behind a series resistance. The anode is the drain."""

    defaults: ClassVar[Values] = {
        "saturation_a": 1e-16,
        "recombination_a": 1e-12,
        "ideality": 1.8,
        "rs_ohm": 10.0,
        "rsh_ohm": 1e11,
        "capacitance_f": 1e-12,
        "dose_gy": 0.0,
    }
    may_be_zero = frozenset({"recombination_a", "capacitance_f", "dose_gy"})

    def __init__(self, spec: DeviceSpec, values: Values, scale: float, ambient: Ambient) -> None:
        super().__init__(spec, values, scale, ambient)
        # The anode is the anode, whichever the body's type.
        self._gate_sign, self.sign = self.sign, 1.0
        self.values = values
        self._scale = scale
        kelvin, damage = ambient.temperature_k, _damage(values, ambient)
        self._diffusion = _Exponential(values["saturation_a"], 1.0, kelvin)
        self._recombination = _Exponential(
            values["recombination_a"] * damage, values["ideality"], kelvin
        )

    def _surface_gain(self, vg: float, vd: float, vs: float) -> float:
        return 1.0

    def currents(self, vg: float, vd: float, vs: float, vb: float) -> Currents:
        volts, rs, rsh = vd - vs, self.values["rs_ohm"], self.values["rsh_ohm"]
        gain = self._surface_gain(vg, vd, vs)

        def amps(inner_v: float) -> float:
            return self._diffusion(inner_v) + gain * self._recombination(inner_v) + inner_v / rsh

        top_v = min(volts, self._diffusion.volts_at(volts / rs)) if volts > 0 else 0.0
        inner_v = find_root(lambda v: v + rs * amps(v) - volts, min(volts, 0.0), top_v)
        current = self._scale * amps(inner_v)
        return 0.0, current, -current, 0.0

    def capacitances(self, vg: float, vd: float, vs: float, vb: float) -> Sequence[Branch]:
        widening = sqrt(max(1 - (vd - vs) / _BUILT_IN_V, 0.1))
        return ((DRAIN, SOURCE, self._scale * self.values["capacitance_f"] / widening),)

    def truth(self, overdrive_v: float) -> dict[str, float]:
        return {
            "i_diffusion": self._diffusion.saturation_a,
            "i_recombination": self._recombination.saturation_a * self._surface_gain(0, 0, 0),
            "ideality": self.values["ideality"],
            "rs": self.values["rs_ohm"],
            "rsh": self.values["rsh_ohm"],
        }


class GatedDiode(Diode):
    """A gate that depletes the surface beside the junction adds recombination there."""

    defaults: ClassVar[Values] = {**Diode.defaults, "surface_ratio": 4.0, "depletion_v": 0.0}
    may_be_zero = Diode.may_be_zero | {"surface_ratio"}
    signed = frozenset({"depletion_v"})

    def _surface_gain(self, vg: float, vd: float, vs: float) -> float:
        depleted = logistic((self._gate_sign * (vg - vs) - self.values["depletion_v"]) / 0.15)
        return 1 + self.values["surface_ratio"] * depleted


class Bipolar(Device):
    """Ebers and Moll's transport model, with Early effect, recombination and base resistance.

    Base, collector and emitter are on gate, drain and source.
    """

    defaults: ClassVar[Values] = {
        "saturation_a": 1e-16,
        "recombination_a": 1e-15,
        "gain": 100.0,
        "reverse_gain": 2.0,
        "gain_exponent": 1.5,
        "early_v": 50.0,
        "rb_ohm": 200.0,
        "dose_gy": 0.0,
    }
    p_defaults: ClassVar[Values] = {"gain": 40.0, "early_v": 30.0}
    may_be_zero = frozenset({"recombination_a", "gain_exponent", "dose_gy"})
    follows: ClassVar[Sequence[Sequence[int]]] = (
        (SOURCE, DRAIN, BODY),
        (GATE, SOURCE, BODY),
        (GATE, DRAIN, BODY),
        (SOURCE, DRAIN, GATE),
    )

    def __init__(self, spec: DeviceSpec, values: Values, scale: float, ambient: Ambient) -> None:
        super().__init__(spec, values, scale, ambient)
        self.values = values
        self._scale = scale
        kelvin, damage = ambient.temperature_k, _damage(values, ambient)
        self._gain = values["gain"] * float((kelvin / ROOM_K) ** values["gain_exponent"])
        self._transport = _Exponential(values["saturation_a"], 1.0, kelvin)
        self._recombination = _Exponential(values["recombination_a"] * damage, 2.0, kelvin)

    def currents(self, vg: float, vd: float, vs: float, vb: float) -> Currents:
        transport, rb, reverse_gain = (
            self._transport,
            self.values["rb_ohm"],
            self.values["reverse_gain"],
        )

        def base_a(inner_v: float) -> float:
            emitter = transport(inner_v - vs) / self._gain + self._recombination(inner_v - vs)
            return emitter + transport(inner_v - vd) / reverse_gain

        low_v = min(vg, vd, vs)
        most_a = (vg - low_v) / rb * max(self._gain, reverse_gain) + 1e-6
        high_v = min(max(vg, vd, vs), min(vd, vs) + transport.volts_at(most_a))
        inner_v = find_root(lambda v: v + rb * base_a(v) - vg, low_v, high_v)
        forward, reverse = transport(inner_v - vs), transport(inner_v - vd)
        early = max(1 + (vd - inner_v) / self.values["early_v"], 0.1)
        collector = self._scale * ((forward - reverse) * early - reverse / reverse_gain)
        base = self._scale * base_a(inner_v)
        return base, collector, -base - collector, 0.0

    def truth(self, overdrive_v: float) -> dict[str, float]:
        return {
            "gain": self._gain,
            "early_v": self.values["early_v"],
            "rb": self.values["rb_ohm"],
            "i_diffusion": self._transport.saturation_a,
        }
