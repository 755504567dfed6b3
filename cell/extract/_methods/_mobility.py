"""Mobility from one transistor's current, given its gate capacitance."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from cell._units import Metres, in_unit
from cell.extract._channel import (
    GateSettings,
    LengthSettings,
    channel_length,
    reading_gate,
    total_width,
)
from cell.extract._curve import Curve, Sample
from cell.extract._estimate import Estimate, Refusal
from cell.extract._group import numbered, require_levels, table
from cell.extract._inputs import Figures, Gain, WithCeff, with_inputs
from cell.extract._method import Estimates, method
from cell.extract._methods._current_model import YSettings, y_function
from cell.extract._numeric import fit_line, parabola_at
from cell.extract._one_channel import check_one_channel, front_channel
from cell.extract._transfer import linear_family, transfer

# The Y mobility's ratio to the gm,max one may move this much before a second channel is blamed.
_WIDEST_GAP = 0.08

Mobility = Annotated[float, in_unit("m^2/Vs")]


class LowFieldSettings(WithCeff):
    beta: Gain | None = Field(None, gt=0, description="The gain factor.")
    leff: Metres | None = Field(None, gt=0, description="The effective length.")
    dw: Metres = Field(0.0, description="Drawn less effective width, of all fingers together.")


@method(
    "mobility-low-field",
    parameters={"mu0": "m^2/Vs"},
    needs=("beta", "leff", "ceff"),
    aliases=("mu0-from-k",),
)
def low_field(sample: Sample, settings: LowFieldSettings) -> Estimates:
    """The low-field mobility, free of series resistance.

    Input: `beta` from `xi-function`, `leff` and `ceff` from C-V, and the total width. The width of
    a fin is its girth: top plus both sidewalls.

    Equation: mu0 = beta Leff/((W - dw) Ceff). The sigma combines those of the inputs.

    Window: any length. The drawn length is no substitute for `leff`: it can double the result.

    Refuses: an input with no value, and a `dw` that leaves no width.

    Prefer: `split-cv` for the mobility at an operating point.
    """
    width = total_width(sample) - settings.dw
    if width <= 0:
        raise Refusal("`dw` leaves the device no width")

    def compute(given: Figures) -> Estimates:
        return {"mu0": Estimate(given["beta"] * given["leff"] / (width * given["ceff"]))}

    return with_inputs(sample, settings, ("beta", "leff", "ceff"), compute)


class OxideSettings(WithCeff, LengthSettings):
    pass


@method("mu-gm-max", parameters={"mu_gm": "m^2/Vs"}, curves=("transfer",), needs=("ceff",))
def peak_mobility(sample: Sample, settings: OxideSettings) -> Estimates:
    """The peak field-effect mobility.

    Input: a linear transfer curve, `ceff`, the length, and the total width (of a fin, its girth).

    Equation: mu = gm,max L/(W Ceff Vd).

    Window: the gm peak. Mobility loss and series resistance pull the result below mu0, by about
    10 % at 1 um and by a third at 0.1 um. A second channel sets a flag. Where the opposite gate
    holds one on throughout, its current is left out.

    Refuses: a peak at the end of the sweep, in compliance or lost in noise.

    Prefer: `mobility-low-field`, unless a second channel conducts.
    """
    curve, flags = front_channel(sample)
    peak = curve.inner_peak()
    gain = Estimate(peak.gm / curve.vd, peak.gm_sigma / curve.vd, flags=flags)
    return _per_square(sample, settings, (), lambda scale, _: {"mu_gm": _scaled(gain, scale)})


class FieldEffectSettings(OxideSettings, GateSettings):
    mu0: Mobility | None = Field(None, gt=0, description="The low-field mobility.")


@method(
    "mu-fe-eff",
    parameters={"mu_fe": "m^2/Vs", "mu_eff_fe": "m^2/Vs"},
    curves=("transfer",),
    needs=("ceff", "mu0"),
)
def field_effect(sample: Sample, settings: FieldEffectSettings) -> Estimates:
    """The field-effect mobility at one gate voltage, and the effective mobility that it implies.

    Input: a linear transfer curve, `ceff`, `mu0`, the length and the total width.

    Equation: mu_fe = gm L/(W Ceff Vd) and mu_eff_fe = sqrt(mu0 mu_fe). The second is exact where
    theta2 is zero. Both include series resistance.

    Window: `overdrive` above threshold, beyond the gm peak.

    Refuses: a gate voltage before the gm peak or beyond the sweep; a gm that is lost in noise; a
    second channel.

    Prefer: `split-cv`, which assumes no mobility law.
    """
    curve = transfer(sample)
    vg = reading_gate(curve, settings)
    check_one_channel(curve)
    if vg < curve.peak.vg:
        raise Refusal("the gate voltage lies before the gm peak, short of strong inversion")
    gm, sigma = parabola_at(curve.vg, curve.id, vg, 0.0501, order=1)
    if not gm > 5 * sigma:
        raise Refusal("gm is negative or lost in noise at this gate voltage")
    gain = Estimate(gm / curve.vd, sigma / curve.vd, detail={"vg": sample.sign * vg})

    def compute(scale: float, given: Figures) -> Estimates:
        mean = float(np.sqrt(given["mu0"] * scale * gm / curve.vd))
        effective = replace(gain, value=mean, sigma=mean * sigma / gm / 2)
        return {"mu_fe": _scaled(gain, scale), "mu_eff_fe": effective}

    return _per_square(sample, settings, ("mu0",), compute)


class OppositeSettings(OxideSettings, YSettings):
    pass


@method(
    "mu-vs-opposite-gate",
    parameters={"mu0_y": "m^2/Vs", "dmu_dvb": "m^2/Vs/V", "coupling": "V/V"},
    curves=("transfer", "transfer", "transfer"),
    needs=("ceff",),
)
def opposite_gate(sample: Sample, settings: OppositeSettings) -> Estimates:
    """How mobility and threshold in a fully depleted film follow the opposite gate.

    Input: linear transfer curves at three or more `vb`, and `ceff` of the swept gate. For the back
    channel, trade the gate's and the body's pins, and scale the window by the oxides' ratio.

    Equation: `y-function` on each curve. Lines against `vb`, read as for nMOS, give `dmu_dvb`, the
    mobility `mu0_y` at 0 V, and `coupling` = dVth/dVb.

    Window: biases that leave the opposite interface accumulated or depleted. From the first at
    which the Y mobility's ratio to the gm,max one has moved by 8 %, curves are left out, with a
    flag; so are those with a plateau in gm or no off state.

    Refuses: fewer than three biases left; `mu0_y` where they do not span 0 V.

    Prefer: `mu-gm-max` on one curve where the opposite interface is inverted.
    """
    family = sorted(linear_family(sample), key=lambda c: sample.sign * c.bias.get("vb", 0.0))
    rows = table([_alone(sample, curve) for curve in family], lambda s: _y_row(s, settings))
    gap = np.log(rows[2] / rows[4])
    allowed = _WIDEST_GAP + 3 * np.hypot(rows[3] / rows[2], rows[3, 0] / rows[2, 0])
    vb, vth, beta, _, _ = rows[:, ~np.logical_or.accumulate(np.abs(gap - gap[0]) > allowed)]
    require_levels(vb, 1e-3, "opposite-gate biases with a single channel")
    gain, threshold = fit_line(vb, beta), fit_line(vb, vth)
    left = len(family) - len(vb)
    warning = f"{left} of {len(family)} curves left out, as where a second channel conducts"
    flags = (warning,) * bool(left)

    def compute(scale: float, _: Figures) -> Estimates:
        detail = numbered(vb=sample.sign * vb, mu=scale * beta)
        level = Estimate(gain.intercept, gain.intercept_sigma, flags=flags, detail=detail)
        outside = Estimate(None, reason="the usable opposite-gate biases do not span 0 V")
        return {
            "mu0_y": _scaled(level, scale) if vb[0] - 1e-3 <= 0 <= vb[-1] + 1e-3 else outside,
            "dmu_dvb": _scaled(Estimate(gain.slope, gain.slope_sigma, flags=flags), scale),
        }

    coupling = Estimate(threshold.slope, threshold.slope_sigma, flags=flags)
    return {**_per_square(sample, settings, (), compute), "coupling": coupling}


def _alone(sample: Sample, curve: Curve) -> Sample:
    return replace(sample, curves=(curve,), name=f"vb = {curve.bias.get('vb', 0.0):g} V")


def _y_row(sample: Sample, settings: YSettings) -> tuple[float, float, float, float, float]:
    """The opposite gate's bias, Y's threshold, gain and its sigma, and the gain at the gm peak."""
    curve, fit = transfer(sample), replace(sample, known=y_function(sample, settings))
    vth, beta = sample.sign * fit.value("vth_y"), fit.value("beta_y")
    return curve.vb, vth, beta, fit.known["beta_y"].sigma or 0.0, curve.peak.gm / curve.vd


def _per_square(
    sample: Sample,
    settings: OxideSettings,
    more: tuple[str, ...],
    compute: Callable[[float, Figures], Estimates],
) -> Estimates:
    """Run `compute` with L/(W Ceff), which turns a gain factor into a mobility."""
    width, (length, flags) = total_width(sample), channel_length(sample, settings.leff)
    names = ("ceff", *more, *("leff",) * ("leff" in sample.known))
    found = with_inputs(
        sample, settings, names, lambda x: compute(x.get("leff", length) / width / x["ceff"], x)
    )
    return {name: replace(each, flags=each.flags + flags) for name, each in found.items()}


def _scaled(gain: Estimate, scale: float) -> Estimate:
    assert gain.value is not None
    return replace(gain, value=gain.value * scale, sigma=gain.sigma * scale if gain.sigma else None)
