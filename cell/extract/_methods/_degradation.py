"""Other forms of the strong-inversion model, and other ways to its mobility degradation."""

import math

import numpy as np
from pydantic import Field

from cell._units import Settings, Volts
from cell.extract._curve import Array, Sample
from cell.extract._estimate import Estimate, Refusal
from cell.extract._inputs import Gain, PerVolt, PerVoltSquared, WithRsd, figure
from cell.extract._inversion import regress, strong_window
from cell.extract._method import Estimates, method
from cell.extract._methods._current_model import StraightSettings, checked_straight
from cell.extract._methods._threshold import weak_inversion
from cell.extract._numeric import point_noise, thermal_voltage
from cell.extract._one_channel import check_one_channel
from cell.extract._transfer import transfer

_MOST_MISFIT = 0.02
_MOST_DIBL = 0.2


class ThetaSettings(WithRsd, StraightSettings):
    pass


@method(
    "theta-sqrt-gm",
    parameters={"theta": "1/V", "theta_eff": "1/V", "beta_sqrt_gm": "A/V^2"},
    curves=("transfer",),
    aliases=("theta-x-function", "theta-mu0-inverse-sqrt-gm"),
)
def theta_sqrt_gm(sample: Sample, settings: ThetaSettings) -> Estimates:
    """First-order mobility degradation and gain, from the fall of sqrt(gm).

    Input: a linear transfer curve, and `rsd` to tell `theta` from `theta_eff`.

    Equation: sqrt(gm) = a + b Id; theta_eff = -a b; beta = a^2/Vd; theta = theta_eff - beta Rsd.
    It is the line of 1/sqrt(gm) against Vg in a form that needs no threshold. For a mobility, pass
    `beta_sqrt_gm` to `mobility-low-field`.

    Window: `start` to `stop` above the gm-peak threshold. `theta` is flagged where beta Rsd is most
    of `theta_eff`: do not bin short devices on it.

    Refuses: under 8 points; gm not positive; compliance; a second channel; a window that starts
    before the gm peak and within 0.2 V of threshold; a curved Y, as `y-function` does.

    Prefer: `xi-function` on thin oxides, whose second-order degradation inflates these results.
    """
    w = strong_window(sample, settings)
    root, slope = regress(np.sqrt(w.gm), w.id)
    if (root <= 0).any():
        raise Refusal("gm still rises steeply in the window; raise `start`")
    effective, beta = -root * slope, root**2 / w.vd
    w = checked_straight(w, beta, settings)
    found = {"theta_eff": w.estimate(effective), "beta_sqrt_gm": w.estimate(beta)}
    if settings.rsd is None and "rsd" not in sample.known:
        return found | {"theta": w.flagged("includes series resistance").estimate(effective)}
    try:
        drop = beta * figure(sample, settings, "rsd")
    except Refusal as refusal:
        return found | {"theta": refusal.estimate}
    if drop[0, 0] > 0.5 * effective[0, 0]:
        w = w.flagged("a small difference of large terms: it follows any error in Rsd")
    return found | {"theta": w.estimate(effective - drop)}


class StrongWeakSettings(Settings):
    offset: Volts | None = Field(
        None,
        description="The strong-inversion threshold less the weak-inversion one. By default that "
        "of a smooth charge model; calibrate it against `xi-function`. Zero is as published.",
    )


@method(
    "strong-weak-fit",
    parameters={"vth_sw": "V", "beta_sw": "A/V^2", "theta1_sw": "1/V", "theta2_sw": "1/V^2"},
    curves=("transfer",),
)
def strong_weak_fit(sample: Sample, settings: StrongWeakSettings) -> Estimates:
    """The strong-inversion model, with its threshold tied to the subthreshold current (Fleury).

    Input: a linear transfer curve from deep subthreshold to strong inversion, and the temperature.

    Equation: Id = beta Vd Vgt/(1 + theta1 Vgt + theta2 Vgt^2), fitted in beta and the thetas, with
    Vth = `offset` + the threshold that `vth-weak-inversion` gives for that beta.

    Window: the whole sweep, weighted from nothing at 0.1 V of overdrive to full at 0.35 V. There is
    no sigma, because the offset sets the error: 10 mV moves beta by about 7 %.

    Refuses: whatever `vth-weak-inversion` refuses; a second channel; under 8 points above 0.35 V of
    overdrive; a model that misses the curve; a default offset that puts beta under gm,max/Vd; an
    earlier `dibl` above 0.2 V/V.

    Prefer: `xi-function`, unless noise defeats it and the offset is calibrated.
    """
    from scipy.optimize import least_squares

    curve, ut = transfer(sample), thermal_voltage(sample)
    if "dibl" in sample.known and (sample.known["dibl"].value or 0.0) > _MOST_DIBL:
        raise Refusal("DIBL is so strong that the gate alone does not set the subthreshold current")
    weak = Sample((), known=weak_inversion(sample))
    anchor, scale = sample.sign * weak.value("vth_wi"), weak.value("ss_wi") / math.log(10)
    check_one_channel(curve)
    peak, offset = curve.inner_peak(), settings.offset
    if offset is None:
        offset = scale * math.log(
            scale * curve.vd / ((scale - ut) * ut * -math.expm1(-curve.vd / ut))
        )
    on = curve.vg > anchor + offset
    vg, current = curve.vg[on], curve.id[on]
    strong = vg > peak.intercept + 0.35
    if strong.sum() < 8 or current.min() <= 0:
        raise Refusal("needs 8 points above 0.35 V of overdrive; sweep further")

    def residual(trial: Array) -> Array:
        log_gain, theta1, theta2 = trial.tolist()
        x = vg - (anchor + offset + scale * log_gain)
        model = peak.gm * math.exp(log_gain) * x / (1 + theta1 * x + theta2 * x**2)
        return np.asarray((model / current - 1) * np.clip((x - 0.1) / 0.25, 0, 1) ** 2)

    fit = least_squares(residual, [0.0, 0.1, 0.1], bounds=([-1, -5, -5], [3, 100, 100]))
    noise = point_noise(vg[strong], np.log(current[strong]))
    if not fit.success or fit.active_mask.any() or np.abs(fit.fun).max() > _MOST_MISFIT + 4 * noise:
        raise Refusal("the curve does not follow the strong-inversion model; check `offset`")
    log_gain, theta1, theta2 = fit.x
    # A gain under gm,max/Vd would mean that the mobility only ever rises with the gate voltage.
    if settings.offset is None and log_gain < 0:
        raise Refusal("the default `offset` does not suit this device; calibrate it")
    found = {
        "vth_sw": sample.sign * (anchor + offset + scale * log_gain),
        "beta_sw": peak.gm / curve.vd * math.exp(log_gain),
        "theta1_sw": theta1,
        "theta2_sw": theta2,
    }
    flags = ("`offset` is not calibrated",) * (settings.offset is None)
    return {name: Estimate(value, flags=flags) for name, value in found.items()}


class MappingSettings(Settings):
    delay: Volts | None = Field(
        None,
        description="The overdrive dV at which roughness sets in; by default from the gm peak.",
    )
    vth_xi: Volts | None = Field(None, description="The threshold.")
    beta: Gain | None = Field(None, gt=0, description="The gain factor.")
    theta1: PerVolt | None = Field(None, description="First-order mobility degradation.")
    theta2: PerVoltSquared | None = Field(None, description="Second-order mobility degradation.")


@method(
    "delta-vth-mapping",
    parameters={"dv_delay": "V", "beta_delay": "A/V^2", "eta1": "1/V", "eta2": "1/V^2"},
    curves=("transfer",),
    needs=("vth_xi", "beta", "theta1", "theta2"),
)
def delta_vth_mapping(sample: Sample, settings: MappingSettings) -> Estimates:
    """The same current model in the delayed-roughness form of Cros, as used at low temperature.

    Input: the results of `xi-function`, and the linear transfer curve unless `delay` is set.

    Equation: Id = beta' Vd Vgt/(1 + eta1 Vgt + eta2 (Vgt - dV)^2). With k = 1 - theta2 dV^2,
    beta' = beta/k, eta1 = (theta1 + 2 theta2 dV)/k and eta2 = theta2/k. At the gm peak,
    dV = (sqrt(beta Vd/gm) - 1 - theta1 Vgt)/(2 theta2 Vgt).

    Window: the mapping is exact for any dV. The estimate of dV is ill-conditioned, and flagged.

    Refuses: theta2 dV^2 of 1 or more; without `delay`, a theta2 that is not positive or a gm peak
    below threshold.

    Prefer: `xi-function` itself, except to compare with figures published in this form.
    """
    beta, theta1, theta2 = (figure(sample, settings, name) for name in ("beta", "theta1", "theta2"))
    delay, flags = settings.delay, ("dV is ill-conditioned; a diagnostic only",)
    if delay is None:
        curve = transfer(sample)
        peak = curve.inner_peak()
        x = peak.vg - figure(sample, settings, "vth_xi")
        if theta2 <= 0 or x <= 0 or peak.gm <= 0:
            raise Refusal("dV needs a positive theta2 and a gm peak above threshold; set `delay`")
        delay = (math.sqrt(beta * curve.vd / peak.gm) - 1 - theta1 * x) / (2 * theta2 * x)
    k = 1 - theta2 * delay**2
    if k <= 0:
        raise Refusal(f"a delay of {delay:.3g} V has no such form: theta2 dV^2 reaches 1")
    found = {"dv_delay": delay, "beta_delay": beta / k, "eta2": theta2 / k}
    found["eta1"] = (theta1 + 2 * theta2 * delay) / k
    return {name: Estimate(x, flags=flags * (settings.delay is None)) for name, x in found.items()}
