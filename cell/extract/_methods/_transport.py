"""What limits the current of a short channel: scattering, injection or velocity saturation."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from cell._units import Metres, Ohms, Seconds, Settings, Volts, in_unit
from cell.extract._curve import Array, Sample
from cell.extract._estimate import Estimate, Refusal
from cell.extract._group import (
    SAME_TEMPERATURE_K,
    require_alike,
    require_levels,
    skipped,
    table,
)
from cell.extract._inputs import FaradsPerArea, Figures, Speed, VoltsPerVolt, figure, with_inputs
from cell.extract._linear import noise_at, resistance_at, without_rsd
from cell.extract._method import Estimates, method
from cell.extract._numeric import fit_line, fit_line_robustly, thermal_voltage
from cell.extract._transfer import Transfer, transfer

_LINEAR_NEEDS = ("vth_xi", "ceff", "rsd", "leff")
_SATURATED_NEEDS = ("vth_xi", "ceff", "rsd", "dibl")
_V_INJ = "The injection velocity, which is assumed; 1.2e5 to 2e5 m/s are in use for electrons."


class ChannelSettings(Settings):
    vth_xi: Volts | None = Field(None, description="The linear threshold.")
    ceff: FaradsPerArea | None = Field(None, gt=0, description="Gate capacitance in inversion.")
    rsd: Ohms | None = Field(None, ge=0, description="The series resistance.")


class BackscatteringSettings(ChannelSettings):
    leff: Metres | None = Field(None, gt=0, description="The effective length.")
    overdrive: Volts = Field(0.5, gt=0, description="Where the current is read, above `vth_xi`.")
    v_inj: Speed = Field(1.2e5, gt=0, description=_V_INJ)


@method(
    "backscattering-linear",
    parameters={"r_lin": "1", "mu_app": "m^2/Vs", "mu_dd": "m^2/Vs", "mfp": "m", "p_bal": "1"},
    settings=BackscatteringSettings,
    curves=("transfer",),
    needs=_LINEAR_NEEDS,
)
def backscattering(sample: Sample, settings: BackscatteringSettings) -> Estimates:
    """Backscattering, mean free path and the mobility without its ballistic limit.

    Input: a linear transfer curve, the width and the temperature; `vth_xi`, `ceff`, `rsd`, `leff`.

    Equation: mu_app = Leff/(W Ceff Vgt Rchannel); mu_bal = Leff v_inj/(2 kT/q);
    r_lin = 1 - mu_app/mu_bal; mu_dd = mu_app/r_lin; mfp = 2 mu_dd (kT/q)/v_inj; the share of
    carriers that never scatter is p_bal = exp(-Leff/mfp).

    Window: one overdrive in strong inversion. Sigmas carry the current's noise and those of the
    inputs, but not v_inj's.

    Refuses: an apparent mobility at or above the ballistic one; an Rsd above the total resistance.

    Prefer: `limiting-velocity`, which assumes no injection velocity.
    """
    curve, ut, width = transfer(sample), thermal_voltage(sample), _width(sample)

    def compute(given: Figures) -> Estimates:
        total = resistance_at(curve, given["vth_xi"] + settings.overdrive) * given["noise"]
        channel = total - given["rsd"]
        if channel <= 0:
            raise Refusal("Rsd leaves no channel resistance")
        length = given["leff"]
        apparent = length / (width * given["ceff"] * settings.overdrive * channel)
        back = 1 - apparent * 2 * ut / (length * settings.v_inj)
        if back <= 0:
            raise Refusal("the apparent mobility is above the ballistic limit; check `v_inj`")
        path = length * (1 - back) / back
        found = {"r_lin": back, "mu_app": apparent, "mu_dd": apparent / back, "mfp": path}
        found["p_bal"] = math.exp(-length / path)
        return {name: Estimate(value) for name, value in found.items()}

    noise = noise_at(curve, figure(sample, settings, "vth_xi") + settings.overdrive)
    return with_inputs(sample, settings, _LINEAR_NEEDS, compute, noise=(1.0, noise))


class SaturatedSettings(ChannelSettings):
    dibl: VoltsPerVolt | None = Field(None, description="Drain-induced barrier lowering.")


class BallisticitySettings(SaturatedSettings):
    v_inj: Speed = Field(2e5, gt=0, description=_V_INJ)
    gate: Volts | None = Field(
        None, description="Where Ion is read; by default Vg = Vd, or the sweep's end if lower."
    )


@method(
    "ballisticity-lochtefeld",
    parameters={"v_eff": "m/s", "br_sat": "1", "r_sat": "1"},
    settings=BallisticitySettings,
    curves=("transfer", "transfer"),
    needs=_SATURATED_NEEDS,
)
def ballisticity(sample: Sample, settings: BallisticitySettings) -> Estimates:
    """The carriers' velocity at the source, as a share of the injection velocity (Lochtefeld).

    Input: a linear and a saturated transfer curve and the width; `vth_xi`, `ceff`, `rsd`, `dibl`.

    Equation: v_eff = Ion/(W Ceff (Vg - Ion Rsd/2 - Vth_sat)), where Vth_sat is `vth_xi` less the
    shift that `dibl` gives; br_sat = v_eff/v_inj; r_sat = (1 - br_sat)/(1 + br_sat).

    Window: at least 0.2 V of overdrive. Sigmas carry the current's noise and those of the inputs,
    but not v_inj's.

    Refuses: too little overdrive, or more than the inner drain voltage saturates; a velocity above
    `v_inj`, for the two ratios.

    Prefer: `limiting-velocity`, since this one cannot tell a low mobility from a velocity limit.
    """
    linear, saturated, width = transfer(sample), transfer(sample, "saturated"), _width(sample)
    gate = settings.gate
    if gate is None:
        gate = saturated.vd if saturated.clipped else min(saturated.vd, float(saturated.vg[-1]))
    ion = saturated.vd / resistance_at(saturated, gate)

    def compute(given: Figures) -> Estimates:
        current = given["ion"]
        overdrive = gate - current * given["rsd"] / 2 - _vth_sat(linear, saturated, given)
        if overdrive < 0.2:
            raise Refusal(f"only {overdrive:.2f} V of overdrive is left, and 0.2 V is needed")
        if overdrive > saturated.vd - current * given["rsd"]:
            raise Refusal(f"the drain does not saturate {overdrive:.2f} V of overdrive")
        speed = current / (width * given["ceff"] * overdrive)
        share = speed / settings.v_inj
        ratios = {"br_sat": Estimate(share), "r_sat": Estimate((1 - share) / (1 + share))}
        if share > 1:
            ratios = dict.fromkeys(ratios, Estimate(None, reason="the velocity is above `v_inj`"))
        return {"v_eff": Estimate(speed, detail={"vg": sample.sign * gate}), **ratios}

    sigma = ion * noise_at(saturated, gate)
    return with_inputs(sample, settings, _SATURATED_NEEDS, compute, ion=(ion, sigma))


class LimitSettings(SaturatedSettings):
    start: Volts = Field(0.4, gt=0, description="Overdrive at which the fit window starts.")
    stop: Volts = Field(0.7, gt=0, description="Overdrive at which the fit window ends.")
    ss: Annotated[float, in_unit("V/decade")] | None = Field(
        None, gt=0, description="A swing, to allow for the body's charge. Needs the temperature."
    )


@method(
    "limiting-velocity",
    parameters={"v_lim": "m/s"},
    settings=LimitSettings,
    curves=("transfer", "transfer"),
    needs=_SATURATED_NEEDS,
)
def limiting_velocity(sample: Sample, settings: LimitSettings) -> Estimates:
    """The velocity that limits the saturation current, free of length and mobility (Fleury).

    Input: a linear transfer curve, best at 10 mV, a saturated one and the width; `vth_xi`, `ceff`,
    `rsd` and `dibl`. An error of 20 mV in the saturated threshold costs 4 %.

    Equation: with Rsd removed and each curve against its own overdrive,
    W Ceff (Vgt^2/(2 Ion) - n Vgt Vd/Ilin) = Vgt/(2 v_lim) + constant. Fleury takes n = 1, which
    reads a bulk device 20 to 35 % low. With `ss`, n = ss/(ln(10) kT/q), and the threshold also
    rises by the body effect and the DIBL that the drop across Rsd costs.

    Window: `start` to `stop`, and below the inner drain voltage. The sigma carries the inputs'.

    Refuses: under five points; a slope that is not clearly positive; a device so long that the
    velocity term is under a tenth of the mobility term.

    Prefer: `limiting-velocity-temperature` to tell saturation from injection.
    """
    linear, saturated, width = transfer(sample), transfer(sample, "saturated"), _width(sample)

    body = max(settings.ss / (math.log(10) * thermal_voltage(sample)), 1.0) if settings.ss else 1.0

    def compute(given: Figures) -> Estimates:
        low, high = without_rsd(linear, given["rsd"]), without_rsd(saturated, given["rsd"])
        x = high.vg - _vth_sat(linear, saturated, given)
        if settings.ss:
            x = x - high.id * given["rsd"] * ((body - 1) / 2 + given["dibl"])
        reach = min(float(x[-1]), float(low.vg[-1]) - given["vth_xi"])
        inside = (x >= settings.start) & (x <= min(settings.stop, reach))
        inside &= (x < high.vd - high.id * given["rsd"]) & (x >= low.vg[0] - given["vth_xi"])
        x, on = x[inside], high.id[inside]
        drift = x * low.vd / np.interp(x + given["vth_xi"], low.vg, low.id)
        line = fit_line(x, x**2 / (2 * on) - body * drift, least=5)
        if not line.slope > 3 * line.slope_sigma:
            raise Refusal("the saturation current shows no velocity limit")
        if line.slope * x.mean() < 0.1 * drift.mean():
            raise Refusal("mobility sets the current: the device is too long to show its velocity")
        speed = 1 / (2 * width * given["ceff"] * line.slope)
        clipped = (f"window clipped by the sweep's end, at {reach:.2f} V of overdrive",)
        sigma = speed * line.slope_sigma / line.slope
        return {"v_lim": Estimate(speed, sigma, flags=clipped * (reach < settings.stop))}

    return with_inputs(sample, settings, _SATURATED_NEEDS, compute)


@method(
    "limiting-velocity-temperature",
    parameters={"dvlim_dt": "m/s/K", "injection_limited": "1"},
    needs=("v_lim",),
    across="temperatures",
)
def velocity_against_temperature(samples: Sequence[Sample], settings: Settings) -> Estimates:
    """Whether velocity saturation or injection limits the current, from the trend of v_lim.

    Input: `v_lim` of one device at three or more temperatures.

    Equation: v_lim = v0 + dvlim_dt T. `injection_limited` is 1 where it rises, and 0 where it
    falls, which means velocity saturation.

    Window: about 230 to 410 K.

    Refuses: too few temperatures; `injection_limited` where the slope's 95 % interval spans zero.

    Prefer: this to `ballisticity-lochtefeld`, since both limits are near 1e5 m/s at 300 K.
    """
    from scipy.special import stdtrit

    def read(sample: Sample) -> tuple[float, float]:
        if sample.temperature_k is None:
            raise Refusal("needs the temperature")
        return sample.temperature_k, figure(sample, settings, "v_lim")

    kelvin, speed = table(samples, read)
    require_levels(kelvin, SAME_TEMPERATURE_K, "temperatures")
    line = fit_line_robustly(kelvin, speed)
    flags, detail = skipped(line.count, samples), {"intercept": line.intercept}
    verdict = Estimate(float(line.slope > 0), flags=flags)
    if abs(line.slope) <= stdtrit(line.count - 2, 0.975) * line.slope_sigma:
        verdict = Estimate(None, reason="undetermined: the slope's 95 % interval spans zero")
    slope = Estimate(line.slope, line.slope_sigma, flags=flags, detail=detail)
    return {"dvlim_dt": slope, "injection_limited": verdict}


class OvershootSettings(Settings):
    tau_w: Seconds | None = Field(
        None, gt=0, description="An energy relaxation time to hold fixed, such as 0.35 ps."
    )


@method(
    "velocity-overshoot-fit",
    parameters={"v_sat": "m/s", "tau_w": "s"},
    settings=OvershootSettings,
    needs=("v_lim", "leff"),
    across="devices",
)
def overshoot(samples: Sequence[Sample], settings: OvershootSettings) -> Estimates:
    """Saturation velocity and energy relaxation time, from the rise of v_lim on short devices.

    Input: `v_lim` and `leff` of three or more lengths at one temperature.

    Equation: v_lim = v_sat (1 + v_sat tau_w/(3 Leff)), a line against 1/Leff.

    Window: lengths short enough for `limiting-velocity`.

    Refuses: fewer than three lengths, unless `tau_w` is set; a v_sat that is not positive; `tau_w`
    where v_lim does not clearly rise as the length falls.

    Prefer: a fixed `tau_w` to compare v_sat across temperatures.
    """
    require_alike(samples, None)
    length, speed = table(
        samples,
        lambda s: (figure(s, settings, "leff"), figure(s, settings, "v_lim")),
        least=2 if settings.tau_w else 3,
    )
    if settings.tau_w:
        each: Array = 2 * speed / (1 + np.sqrt(1 + 4 * speed * settings.tau_w / (3 * length)))
        mean, sigma = float(each.mean()), float(each.std(ddof=1)) / len(each) ** 0.5
        return {
            "v_sat": Estimate(mean, sigma, flags=skipped(len(each), samples)),
            "tau_w": Estimate(settings.tau_w, flags=("held fixed",)),
        }
    require_levels(np.log(length), 0.1, "lengths")
    line = fit_line_robustly(1 / length, speed)
    v_sat, flags = line.intercept, skipped(line.count, samples)
    if v_sat <= 0:
        raise Refusal("v_lim extrapolates to no positive velocity on a long device")
    found = {"v_sat": Estimate(v_sat, line.intercept_sigma, flags=flags)}
    if line.slope <= 2 * line.slope_sigma:
        return found | {"tau_w": Estimate(None, reason="v_lim shows no overshoot on short devices")}
    tau = 3 * line.slope / v_sat**2
    variance = (
        (line.slope_sigma / line.slope) ** 2
        + (2 * line.intercept_sigma / v_sat) ** 2
        - 4 * line.covariance / (line.slope * v_sat)
    )
    return found | {"tau_w": Estimate(tau, tau * abs(variance) ** 0.5, flags=flags)}


def _width(sample: Sample) -> float:
    if not sample.width_m:
        raise Refusal("needs the device's width")
    return sample.width_m


def _vth_sat(linear: Transfer, saturated: Transfer, given: Figures) -> float:
    return given["vth_xi"] - given["dibl"] * (saturated.vd - linear.vd)
