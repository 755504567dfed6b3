"""The velocity that limits a short channel's current, and what sets that velocity."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from cell._units import Seconds, Settings, Volts, in_unit
from cell.extract._channel import total_width
from cell.extract._curve import Array, Sample
from cell.extract._estimate import Estimate, Refusal
from cell.extract._group import fit_against_temperature, require_levels, series, skipped, slope_of
from cell.extract._inputs import Figures, figure, with_inputs
from cell.extract._method import Estimates, method
from cell.extract._methods._transport import SATURATED_NEEDS, SaturatedSettings, vth_sat
from cell.extract._numeric import fit_line, fit_line_robustly, thermal_voltage
from cell.extract._transfer import Transfer, is_saturated, transfer, transfer_curves


class LimitSettings(SaturatedSettings):
    start: Volts = Field(0.4, gt=0, description="Overdrive at which the fit window starts.")
    stop: Volts = Field(0.7, gt=0, description="Overdrive at which the fit window ends.")
    ss: Annotated[float, in_unit("V/decade")] | None = Field(
        None, gt=0, description="A swing, to allow for the body's charge. Needs the temperature."
    )
    at_pinch_off: bool = Field(
        False, description="Remove channel-length modulation, by a second saturated curve."
    )


@method(
    "limiting-velocity",
    parameters={"v_lim": "m/s"},
    curves=("transfer", "transfer"),
    needs=SATURATED_NEEDS,
)
def limiting_velocity(sample: Sample, settings: LimitSettings) -> Estimates:
    """The velocity that limits the saturation current, free of length and mobility (Fleury).

    Input: a linear transfer curve, best at 10 mV, a saturated one and the width; `vth_xi`, `ceff`,
    `rsd` and `dibl`. An error of 20 mV in the saturated threshold costs 4 %.

    Equation: with Rsd removed and each curve against its own overdrive,
    W Ceff (Vgt^2/(2 Ion) - n Vgt Vd/Ilin) = Vgt/(2 v_lim) + constant. Fleury takes n = 1, which
    reads a bulk device 20 to 35 % low. With `ss`, n = ss/(ln(10) kT/q); the threshold then sheds
    the n Vd/2 in `vth_xi`, and rises by the body effect and the DIBL that the drop across Rsd
    costs. Channel-length modulation costs a few per cent more: `at_pinch_off` extends the currents
    at the two highest drain biases, at equal overdrive, back to Vd = Vgt/n.

    Window: `start` to `stop`, and below the inner drain voltage. The sigma carries the inputs'.

    Refuses: under five points; a slope that is not clearly positive; a device so long that the
    velocity term is under a tenth of the mobility term; `at_pinch_off` with one saturated curve.

    Prefer: `limiting-velocity-temperature` to tell saturation from injection.
    """
    linear, width = transfer(sample), total_width(sample)
    saturated = [transfer(sample, "saturated")]
    if settings.at_pinch_off:
        saturated.append(_next_below(sample, saturated[0]))
    body = max(settings.ss / (math.log(10) * thermal_voltage(sample)), 1.0) if settings.ss else None

    def compute(given: Figures) -> Estimates:
        low = linear.without_rsd(given["rsd"])
        families = [_inner(linear, curve, given, body) for curve in saturated]
        reach = min(float(low.vg[-1]) - given["vth_xi"], *(float(f[0][-1]) for f in families))
        foot = max(settings.start, low.vg[0] - given["vth_xi"], *(f[0][0] for f in families))
        x = families[0][0]
        x = x[(x >= foot) & (x <= min(settings.stop, reach))]
        x = x[x < np.interp(x, *families[-1][:2])]
        (drain, on), *lower = (
            (np.interp(x, over, vd), np.interp(x, over, amps)) for over, vd, amps in families
        )
        for other_drain, other_on in lower:
            on = on - (on - other_on) / (drain - other_drain) * (drain - x / (body or 1))
        drift = x * low.vd / np.interp(x + given["vth_xi"], low.vg, low.id)
        line = fit_line(x, x**2 / (2 * on) - (body or 1) * drift, least=5)
        if not line.slope > 3 * line.slope_sigma:
            raise Refusal("the saturation current shows no velocity limit")
        if line.slope * x.mean() < 0.1 * drift.mean():
            raise Refusal("mobility sets the current: the device is too long to show its velocity")
        speed = 1 / (2 * width * given["ceff"] * line.slope)
        clipped = (f"window clipped by the sweep's end, at {reach:.2f} V of overdrive",)
        sigma = speed * line.slope_sigma / line.slope
        return {"v_lim": Estimate(speed, sigma, flags=clipped * (reach < settings.stop))}

    return with_inputs(sample, settings, SATURATED_NEEDS, compute)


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

    line, _ = fit_against_temperature(samples, lambda s: figure(s, settings, "v_lim"))
    slope = slope_of(line, samples)
    verdict = Estimate(float(line.slope > 0), flags=slope.flags)
    if abs(line.slope) <= stdtrit(line.count - 2, 0.975) * line.slope_sigma:
        verdict = Estimate(None, reason="undetermined: the slope's 95 % interval spans zero")
    return {"dvlim_dt": slope, "injection_limited": verdict}


class OvershootSettings(Settings):
    tau_w: Seconds | None = Field(
        None, gt=0, description="An energy relaxation time to hold fixed, such as 0.35 ps."
    )


@method(
    "velocity-overshoot-fit",
    parameters={"v_sat": "m/s", "tau_w": "s"},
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
    length, speed = series(
        samples,
        lambda s: (figure(s, settings, "leff"), figure(s, settings, "v_lim")),
        fixed=None,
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


def _next_below(sample: Sample, top: Transfer) -> Transfer:
    """The saturated curve at the next drain bias under that of `top`, at its body bias."""
    others = tuple(
        curve
        for curve in transfer_curves(sample)
        if abs(sample.sign * curve.bias.get("vb", 0.0) - top.vb) < 1e-3
        and is_saturated(curve)
        and abs(curve.bias["vd"]) < top.vd - 0.1
    )
    if not others:
        raise Refusal("needs a second saturated curve, at least 0.1 V lower on the drain")
    return transfer(replace(sample, curves=others), "saturated")


def _inner(
    linear: Transfer, saturated: Transfer, given: Figures, body: float | None
) -> tuple[Array, Array, Array]:
    """Overdrive, drain voltage and current inside Rsd."""
    curve = saturated.without_rsd(given["rsd"])
    over, drop = curve.vg - vth_sat(linear, saturated, given), curve.id * given["rsd"]
    if body is not None:
        over = over + body * linear.vd / 2 - drop * ((body - 1) / 2 + given["dibl"])
    return over, curve.vd - drop, curve.id
