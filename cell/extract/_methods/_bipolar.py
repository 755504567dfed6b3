"""Gain, Early voltage and base resistance of a bipolar transistor."""

import math
from dataclasses import replace

import numpy as np
from pydantic import Field

from cell._units import Amperes, Settings, Volts
from cell.extract._curve import Array, Curve, Kind, Sample
from cell.extract._estimate import Estimate, Refusal
from cell.extract._group import require_levels
from cell.extract._health import check_not_shorted, clamped_points
from cell.extract._junction import above_floor
from cell.extract._method import Estimates, method
from cell.extract._numeric import Line, fit_line, noise_near, rising_leg, thermal_voltage

_GAIN_KINDS: tuple[Kind, ...] = ("gummel", "bjt-output")
_OPEN_BELOW_A = 1e-10
_MOST_SPREAD = 0.2
_MOST_CHANNEL = 0.05
_CHANNEL = "part of the collector current flows without the base: a channel may run"


class GainSettings(Settings):
    vbe: Volts = Field(0.7, gt=0, description="Where a Gummel plot is read.")
    vce: Volts = Field(1.0, gt=0, description="Where an output curve is read.")
    base_current: Amperes | None = Field(
        None, gt=0, description="The output curve to use; by default the family's middle one."
    )


@method("bjt-gain", parameters={"gain": "1", "common_base_gain": "1"}, any_of=_GAIN_KINDS)
def gain(sample: Sample, settings: GainSettings) -> Estimates:
    """The common-emitter and common-base current gains.

    Input: a Gummel plot (of several, the one nearest Vcb = 0), or else output curves at forced
    base currents.

    Equation: gain = Ic/Ib and common_base_gain = gain/(1 + gain). A gain under 1 is valid.

    Window: `vbe` on a Gummel plot; `vce`, in the flat region, on an output curve.

    Refuses: an open or a short, as dead; a bias outside the sweep or in compliance; a current near
    its floor; a jump beside `vbe`; saturation or breakdown at `vce`; a channel that conducts,
    seen as a collector current that hardly follows the base's, or of which 5 % flows without it.

    Prefer: the Gummel plot at a low current, where the device does not heat itself.
    """
    read = _gummel_gain if sample.first_kind(_GAIN_KINDS) == "gummel" else _output_gain
    (collector, base), noise = read(sample, settings)
    ratio = collector / base
    found = Estimate(ratio, ratio * noise or None, detail={"ic": collector, "ib": base})
    alpha = replace(
        found, value=ratio / (1 + ratio), sigma=ratio * noise / (1 + ratio) ** 2 or None
    )
    return {"gain": found, "common_base_gain": alpha}


class ActiveSettings(Settings):
    start: Volts | None = Field(
        None, gt=0, description="Vce at which the fit starts; by default half of `stop`."
    )
    stop: Volts | None = Field(
        None, gt=0, description="Vce at which the fit ends; by default the sweep's end."
    )


@method("bjt-early-voltage", parameters={"early_v": "V"}, curves=("bjt-output", "bjt-output"))
def early_voltage(sample: Sample, settings: ActiveSettings) -> Estimates:
    """The magnitude of the Early voltage, where the output curves' lines meet.

    Input: output curves at two or more forced base currents.

    Equation: each line Ic(Vce) crosses zero at Vce = -VA; the result is their weighted mean. A
    model that counts the Early effect from Vcb has a VA that is larger by Vbe.

    Window: `start` to `stop`, above saturation and below avalanche.

    Refuses: a slope that is negative, as from self-heating, or within the noise; a bent window;
    intercepts more than 20 % from their mean.

    Prefer: low base currents, which do not heat the device.
    """
    _, zeros, sigmas = _intercepts(sample, settings, least=2)
    weights = np.maximum(sigmas, 1e-12) ** -2
    mean = float(np.average(zeros, weights=weights))
    if mean >= 0 or (np.abs(zeros - mean) > -_MOST_SPREAD * mean + 3 * sigmas).any():
        raise Refusal(f"the lines cross zero apart, from {zeros.min():.3g} to {zeros.max():.3g} V")
    disagreement = float(weights @ (zeros - mean) ** 2) / (len(zeros) - 1)
    return {"early_v": Estimate(-mean, math.sqrt(max(disagreement, 1) / weights.sum()))}


class BaseSettings(ActiveSettings):
    vce: Volts = Field(1.0, gt=0, description="Where Vbe and Ic are read.")
    from_intercepts: bool = Field(
        False, description="Give Bakhtiar's empirical index, from `start` to `stop`, with no Vbe."
    )


@method(
    "bjt-base-resistance",
    parameters={"rb": "ohm"},
    curves=("bjt-output", "bjt-output", "bjt-output"),
)
def base_resistance(sample: Sample, settings: BaseSettings) -> Estimates:
    """The base resistance, plus the emitter's times one more than the gain.

    Input: output curves with Vbe at three or more forced base currents, and the temperature.

    Equation: Vbe - (kT/q) ln Ic = V0 + rb Ib. With `from_intercepts`, the voltage at which each
    curve's line crosses zero is fitted as V0 - rb Ib; that is an index and no true resistance.

    Window: `vce`, in the flat region. Base currents must drop some millivolts across rb.

    Refuses: curves with no Vbe; saturation or breakdown at `vce`; a slope that is negative or
    within its noise, as when the device heats itself or the gain collapses.

    Prefer: `from_intercepts` only to compare with published values.
    """
    flags: tuple[str, ...] = ()
    if settings.from_intercepts:
        base, zeros, _ = _intercepts(sample, settings, least=3)
        line, flags = fit_line(base, -zeros), ("an empirical index",)
    else:
        ut, family = thermal_voltage(sample), _driven(sample, least=3)
        excess = [
            float(np.interp(settings.vce, leg.x, leg["vbe"]))
            - ut * math.log(_active_current(leg, settings.vce)[0])
            for leg in family
        ]
        line = fit_line(np.array([leg.bias["ib"] for leg in family]), np.array(excess))
    if not line.slope > max(3 * line.slope_sigma, 1e-6):
        raise Refusal("the base resistance is negative or within its noise")
    return {"rb": Estimate(line.slope, line.slope_sigma, flags=flags)}


def _gummel_gain(sample: Sample, settings: GainSettings) -> tuple[list[float], float]:
    """Ic and Ib, and the relative noise of their ratio."""
    curve = min(sample.upright("gummel"), key=lambda each: abs(each.bias.get("vcb", 0.0)))
    check_not_shorted(curve)
    leg = rising_leg(curve)
    leg = leg.take(leg.x > 0)
    _check_reaches(leg.x, settings.vbe, "Vbe")
    if max(np.abs(leg["ic"]).max(), np.abs(leg["ib"]).max()) < _OPEN_BELOW_A:
        warm = (sample.temperature_k or 300) > 250
        raise Refusal("open: no current flows", dead=warm, code="open")
    currents, first = [], 0
    for name, terminal in (("ic", "collector"), ("ib", "base")):
        start, _ = above_floor(leg[name])
        end = len(leg) - clamped_points(leg[name])
        vbe, current = leg.x[start:end], leg[name][start:end]
        if len(vbe) < 4 or current.min() <= 0 or vbe[0] > settings.vbe + 1e-6:
            raise Refusal(f"the {terminal} current is reversed or near its floor at this Vbe")
        _check_reaches(vbe, settings.vbe, "Vbe")
        _check_exponential(vbe, np.log(current), settings.vbe, terminal)
        currents.append(math.exp(np.interp(settings.vbe, vbe, np.log(current))))
        first = max(first, start)
    _check_no_shunt(leg, settings.vbe, currents[0])
    clear = leg.take(np.arange(first, len(leg)))
    return currents, noise_near(clear.x, np.log(clear["ic"] / clear["ib"]), settings.vbe)


def _check_no_shunt(leg: Curve, at: float, collector: float) -> None:
    """Refuse where Ic begins in proportion to Vbe, on a line that would matter at the reading."""
    foot = leg.take((leg.x > 0.1) & (leg.x < at))
    conductance = (foot["ic"] / foot.x)[:3]
    if len(conductance) == 3 and conductance.min() * at > _MOST_CHANNEL * collector:
        growth = math.log(conductance[2] / conductance[0]) / float(foot.x[2] - foot.x[0])
        if growth < 3:
            raise Refusal(_CHANNEL)


def _check_exponential(vbe: Array, logs: Array, at: float, terminal: str) -> None:
    near = np.sort(np.argsort(np.abs(vbe - at))[:5])
    steps = np.diff(logs[near])
    slopes = steps / np.diff(vbe[near])
    usual = float(np.median(slopes))
    # A resistor's current rises with this slope too.
    if usual * at < 1.5:
        raise Refusal(f"the {terminal} current does not rise as a junction's at this Vbe")
    if (np.abs(steps - usual * np.diff(vbe[near])) > np.maximum(0.6 * np.abs(steps), 0.2)).any():
        raise Refusal(f"the {terminal} current jumps beside this Vbe")


def _output_gain(sample: Sample, settings: GainSettings) -> tuple[list[float], float]:
    family = _driven(sample, least=1)
    base = np.array([leg.bias["ib"] for leg in family])
    wanted = settings.base_current or base[(len(base) - 1) // 2]
    index = int(np.abs(base - wanted).argmin())
    if abs(base[index] / wanted - 1) > 0.02:
        raise Refusal(f"no usable output curve has a base current of {wanted:g} A")
    collector, noise = _active_current(family[index], settings.vce)
    other = index - 1 if index else int(base.searchsorted(1.2 * base[0]))
    if other < len(base) and abs(step := math.log(base[other] / base[index])) > 0.1:
        beside = np.interp(settings.vce, family[other].x, family[other]["ic"])
        if np.log(beside / collector) / step < 0.3:
            raise Refusal("the collector current hardly follows the base's; a channel may run")
    if _without_base(family, settings.vce) > _MOST_CHANNEL * collector:
        raise Refusal(_CHANNEL)
    return [collector, float(base[index])], noise


def _without_base(family: list[Curve], vce: float) -> float:
    """The Ic that is left at no base current, where Ic is straight in Ib and so shows it.

    A gain that falls at high injection leaves an intercept too, but bends the line.
    """
    if len({leg.bias["ib"] for leg in family}) < 3:
        return 0.0
    base, collector = np.array(
        [(leg.bias["ib"], np.interp(vce, leg.x, leg["ic"])) for leg in family]
    ).T
    line = fit_line(base, collector)
    bend = float(np.abs(collector - line(base)).max())
    return line.intercept if line.intercept > max(20 * bend, 3 * line.intercept_sigma) else 0.0


def _driven(sample: Sample, least: int) -> list[Curve]:
    """Cleaned output curves by rising base current, less those that only stand for an open base."""
    curves = [curve for curve in sample.upright("bjt-output") if curve.bias.get("ib", 0.0) > 0]
    if not curves:
        raise Refusal("needs a forward base current; check the polarity")
    largest = max(curve.bias["ib"] for curve in curves)
    curves = sorted(
        (curve for curve in curves if curve.bias["ib"] >= 1e-3 * largest),
        key=lambda curve: curve.bias["ib"],
    )
    require_levels(np.log([curve.bias["ib"] for curve in curves]), 0.02, "base currents", least)
    check_not_shorted(curves[0])
    legs = [rising_leg(curve) for curve in curves]
    if max(np.abs(leg["ic"]).max() for leg in legs) < min(_OPEN_BELOW_A, 1e-3 * largest):
        raise Refusal("open: no collector current flows", dead=True, code="open")
    return legs


def _active_current(leg: Curve, vce: float) -> tuple[float, float]:
    """Ic in the flat region, and its relative noise."""
    _check_reaches(leg.x, vce, "Vce")
    near = np.argsort(np.abs(leg.x - vce))[: max(int((np.abs(leg.x - vce) < 0.1).sum()), 3)]
    line = fit_line(leg.x[near] - vce, leg["ic"][near])
    current = float(np.interp(vce, leg.x, leg["ic"]))
    noise = noise_near(leg.x, leg["ic"], vce)
    if not current > 10 * noise:
        raise Refusal("the collector current is reversed or lost in noise")
    if abs(line.slope) * vce > 0.5 * current:
        raise Refusal(f"Vce = {vce:g} V is in saturation or breakdown, not in the flat region")
    return current, noise / current


def _intercepts(sample: Sample, settings: ActiveSettings, least: int) -> Array:
    """Each curve's base current, the Vce at which its line crosses zero, and that one's sigma."""
    family = _driven(sample, least)
    return np.array([(leg.bias["ib"], *_active_line(leg, settings).zero()) for leg in family]).T


def _active_line(leg: Curve, settings: ActiveSettings) -> Line:
    stop = settings.stop or float(leg.x[-1])
    inside = (leg.x >= (settings.start or stop / 2) - 1e-6) & (leg.x <= stop + 1e-6)
    vce, current = leg.x[inside], leg["ic"][inside]
    line = fit_line(vce, current, least=6)
    if current.min() <= 0:
        raise Refusal("the collector current is reversed or lost in noise")
    if not line.slope > max(3 * line.slope_sigma, 1e-9 * current[-1]):
        raise Refusal("the output slope is negative, as from self-heating, or within the noise")
    if line.scatter > max(0.02 * line.slope * np.ptp(vce), 3 * noise_near(leg.x, leg["ic"], stop)):
        raise Refusal("the window bends, as in saturation or avalanche; move `start` or `stop`")
    return line


def _check_reaches(sweep: Array, volts: float, name: str) -> None:
    if len(sweep) < 4 or not sweep[0] - 1e-6 <= volts <= sweep[-1] + 1e-6:
        raise Refusal(f"the sweep does not reach |{name}| = {volts:g} V short of compliance")
    if np.abs(sweep - volts).min() > 1.01 * np.median(np.diff(sweep)):
        raise Refusal(f"the points around |{name}| = {volts:g} V are missing or flagged")
