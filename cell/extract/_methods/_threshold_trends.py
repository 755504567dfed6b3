"""What the threshold and the swing say of the body, the geometry and the interface."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from cell._units import Settings, Volts, in_unit
from cell.extract._channel import LONG_M
from cell.extract._curve import Array, Sample
from cell.extract._estimate import Estimate, Refusal
from cell.extract._group import skipped, table
from cell.extract._inputs import FaradsPerArea, WithCeff
from cell.extract._method import Estimates, method
from cell.extract._mos_capacitor import two_phi_f
from cell.extract._numeric import (
    CHARGE,
    EPS_SI,
    fit_line,
    geometry,
    thermal_voltage,
    within_three_sigma,
)
from cell.extract._transfer import THRESHOLD_A_PER_SQUARE, linear_family, prepare, transfer


class BodyEffect(WithCeff):
    two_phi_f: Volts = Field(
        0.85, gt=0, description="The surface potential at threshold, where `ceff` is not known."
    )


@method(
    "body-effect",
    parameters={"body_factor": "V^0.5", "body_doping": "m^-3"},
    curves=("transfer", "transfer", "transfer"),
)
def body_effect(sample: Sample, settings: BodyEffect) -> Estimates:
    """The body factor gamma, and the doping that it implies.

    Input: linear transfer curves at three or more body biases. The doping needs `ceff` and the
    temperature.

    Equation: Vth = V0 + gamma sqrt(2 phiF - Vb), with Vth from the gm tangent;
    N = (gamma Ceff)^2 / (2 q eps_si). With the doping known, phiF is updated and the fit repeated.

    Window: reverse body bias, and forward bias up to phiF. A bend of over 1 % of the shift sets a
    flag: the doping is not uniform, and gamma is the mean slope over these biases.

    Refuses: fewer than three usable body biases and a threshold that does not rise. The doping is
    refused where the plot bends by over 3 %.

    Prefer: `cv-doping-slope` for short channels, where charge sharing weakens the body's hold.
    """
    vb, vth = _thresholds_by_body_bias(sample, settings.two_phi_f / 2)
    line = fit_line(np.sqrt(settings.two_phi_f - vb), vth)
    if line.slope <= 3 * line.slope_sigma:
        raise Refusal("the threshold does not rise with reverse body bias")
    bend = line.scatter / float(np.ptp(vth))
    flags = ("the plot bends, so the doping is not uniform",) * (bend > 0.01)
    try:
        ceff, ut = settings.ceff or sample.value("ceff"), thermal_voltage(sample)
        if bend > 0.03:
            raise Refusal("the doping is not uniform")
        fit = line
        for _ in range(10):
            doping = (fit.slope * ceff) ** 2 / (2 * CHARGE * EPS_SI)
            fit = fit_line(np.sqrt(two_phi_f(doping, ut) - vb), vth)
        line, found = fit, Estimate(doping, 2 * doping * fit.slope_sigma / fit.slope, flags=flags)
    except Refusal as refusal:
        found = refusal.estimate
    return {
        "body_factor": Estimate(line.slope, line.slope_sigma, flags=flags),
        "body_doping": found,
    }


def _thresholds_by_body_bias(sample: Sample, forward: float) -> Array:
    found: dict[float, float] = {}
    cause = None
    for raw in linear_family(sample):
        try:
            curve = prepare(raw, sample)
            if curve.vb <= forward:
                found[round(curve.vb, 3)] = curve.inner_peak().intercept
        except Refusal as refusal:
            cause = cause or refusal
    if len(found) < 3:
        reason = f"only {len(found)} body biases give a threshold, 3 needed"
        dead = not found and cause is not None and cause.estimate.dead
        raise Refusal(f"{reason} ({cause})" if cause else reason, dead=dead)
    return np.array([*found.items()]).T


class Trend(Settings):
    threshold: str = Field(
        "vth_cc",
        description="The earlier parameter to compare. `vth_cc` is extracted where it is missing.",
    )


@method(
    "vth-geometry-trend",
    parameters={"vth_roll_off": "V", "vth_rsce": "V", "l_vth_peak": "m", "vth_narrow": "V"},
    curves=("transfer",),
    across="devices",
)
def geometry_trend(samples: Sequence[Sample], settings: Trend) -> Estimates:
    """How the threshold's magnitude moves with length and with width.

    Input: a length series at one width, a width series at one length, or both. Dies of one
    geometry are averaged, without those beyond three sigma.

    Equation: against the longest device, `vth_roll_off` is the shortest one's shift and `vth_rsce`
    the largest rise, which lies at `l_vth_peak`. `vth_narrow` is the narrowest device's shift from
    the widest. A positive shift is a larger |Vth|, for pMOS too.

    Window: the width with the most lengths, and the length with the most widths.

    Refuses: a length series of under three lengths, and a width series of under two widths.

    Prefer: a `threshold` other than `vth_gm`, which series resistance pulls low on short devices.
    """

    def read(sample: Sample) -> tuple[float, float, float]:
        width, length = geometry(sample)
        if settings.threshold in sample.known or settings.threshold != "vth_cc":
            vth = sample.sign * sample.value(settings.threshold)
        else:
            vth = transfer(sample, "lowest").crossing(THRESHOLD_A_PER_SQUARE * width / length)
        return round(width, 11), round(length, 11), vth

    width, length, vth = table(samples, read, least=2)
    flags = skipped(len(vth), samples)
    lengths, by_length = _series(length, width, vth)
    widths, by_width = _series(width, length, vth)

    def shift(series: list[tuple[float, float]], index: int) -> Estimate:
        (value, sigma), (base, base_sigma) = series[index], series[-1]
        return Estimate(value - base, math.hypot(sigma, base_sigma), flags=flags)

    short = Estimate(None, reason="needs three lengths at one width")
    found = dict.fromkeys(("vth_roll_off", "vth_rsce", "l_vth_peak"), short)
    if len(lengths) >= 3:
        peak = int(np.argmax([mean for mean, _ in by_length]))
        found["vth_roll_off"], found["vth_rsce"] = shift(by_length, 0), shift(by_length, peak)
        found["l_vth_peak"] = Estimate(float(lengths[peak]), flags=flags)
    narrow = Estimate(None, reason="needs two widths at one length")
    return found | {"vth_narrow": shift(by_width, 0) if len(widths) >= 2 else narrow}


def _series(varied: Array, held: Array, vth: Array) -> tuple[Array, list[tuple[float, float]]]:
    """The sizes of the fullest series, rising, and the mean threshold at each with its sigma."""
    level = max(np.unique(held), key=lambda size: (len(np.unique(varied[held == size])), size))
    sizes = np.unique(varied[held == level])
    return sizes, [_clipped_mean(vth[(held == level) & (varied == size)]) for size in sizes]


def _clipped_mean(values: Array) -> tuple[float, float]:
    kept = within_three_sigma(values)
    sigma = float(kept.std(ddof=1)) / math.sqrt(len(kept)) if len(kept) > 1 else math.nan
    return float(kept.mean()), sigma


class Traps(WithCeff):
    ss: Annotated[float, in_unit("V/decade")] | None = Field(
        None, gt=0, description="The swing. Default: an earlier `ss`."
    )
    depletion_capacitance: FaradsPerArea = Field(
        0.0, ge=0, description="The body's capacitance per area; none in a fully depleted film."
    )


@method("dit-from-ss", parameters={"dit": "m^-2/eV"}, curves=("transfer",), needs=("ss", "ceff"))
def interface_traps(sample: Sample, settings: Traps) -> Estimates:
    """The interface trap density that would explain the swing's excess over the thermal limit.

    Input: the swing, the gate capacitance per area and the temperature.

    Equation: Dit = (Ceff (S / (ln(10) kT/q) - 1) - depletion_capacitance) / q.

    Window: long devices; one under 1 um sets a flag. Every other cause of excess swing counts as
    traps, so this is an upper bound.

    Refuses: a swing under the trap-free limit, which means noise or a wrong temperature.

    Prefer: `midgap-charge-separation` for the change that irradiation makes.
    """
    swing, ceff = settings.ss or sample.value("ss"), settings.ceff or sample.value("ceff")
    excess = ceff * (swing / (math.log(10) * thermal_voltage(sample)) - 1)
    if excess < settings.depletion_capacitance:
        raise Refusal("the swing is under the trap-free limit; check the temperature")
    short = bool(sample.length_m and sample.length_m < LONG_M)
    flags = ("on a short device, most of the excess may be the drain's",) * short
    return {"dit": Estimate((excess - settings.depletion_capacitance) / CHARGE, flags=flags)}
