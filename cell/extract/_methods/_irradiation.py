"""What total dose has done to a device, against the same device in the baseline run."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from cell._units import Amperes, Settings, in_unit
from cell.extract._curve import Array, Sample
from cell.extract._estimate import Estimate, Refusal
from cell.extract._group import SAME_TEMPERATURE_K
from cell.extract._inputs import WithCeff, figure
from cell.extract._method import Estimates, method
from cell.extract._methods._threshold import SquareRoot, sqrt_id
from cell.extract._mos_capacitor import two_phi_f
from cell.extract._numeric import CHARGE, EPS_SI, Line, fit_line, rim, thermal_voltage
from cell.extract._transfer import Transfer, transfer

_BASELINE = Estimate(0.0, flags=("the baseline",))
_KNEE_V = 0.01
_FOLLOWED = {
    "vth_cc": "V",
    "vth_gm": "V",
    "gm_max": "S",
    "ss": "V/decade",
    "dibl": "V/V",
    "ion": "A",
    "ioff": "A",
    "leff": "m",
    "mu0": "m^2/Vs",
    "ideality": "1",
    "i_recombination": "A",
    "gain": "1",
}
_CHARGES = {
    "delta_vth": "V",
    "delta_vot": "V",
    "delta_vit": "V",
    "delta_not": "m^-2",
    "delta_nit": "m^-2",
}


@method(
    "dose-protocol",
    parameters={"dose": "Gy", **{f"delta_{name}": unit for name, unit in _FOLLOWED.items()}},
    reference="run",
)
def drifts(sample: Sample, _settings: Settings) -> Estimates:
    """The drift of each standard parameter since the baseline run, and the dose taken since.

    Input: the parameters extracted before this method, in both runs, and the runs' attribute
    `dose` in Gy (1 rad is 0.01 Gy). A baseline with no `dose` has taken none.

    Equation: this run's value less the baseline's, signed as the parameter is. In the baseline
    run itself the drift of each extracted parameter is zero, with a flag. There is a sigma only
    where both runs state one.

    Window: the same sweeps at the same temperature. Keep the delay after exposure alike too, since
    damage anneals.

    Refuses: temperatures over 2 K apart; a parameter that either run lacks; `dose` where this run
    states none, or less than the baseline's.

    Prefer: `midgap-charge-separation` to tell oxide charge from interface traps.
    """
    if not _FOLLOWED.keys() & sample.known.keys():
        raise Refusal("needs a standard parameter, extracted before it")
    before = _baseline(sample)
    found = {"dose": _dose(sample, before)}
    for name in _FOLLOWED:
        try:
            found[f"delta_{name}"] = _drift(name, sample, before)
        except Refusal as refusal:
            found[f"delta_{name}"] = refusal.estimate
    return found


class MidgapSettings(WithCeff):
    doping: Annotated[float, in_unit("m^-3")] | None = Field(
        None, gt=0, description="The body's doping."
    )
    max_current: Amperes | None = Field(
        None, gt=0, description="Top of the subthreshold fit; by default Id at threshold over 30."
    )


@method(
    "midgap-charge-separation",
    parameters=_CHARGES,
    curves=("transfer",),
    needs=("ceff", "doping"),
    reference="run",
)
def midgap(sample: Sample, settings: MidgapSettings) -> Estimates:
    """The threshold shift, split into oxide charge and interface traps (McWhorter and Winokur).

    Input: a saturated transfer curve from deep subthreshold to strong inversion in both runs;
    `ceff`, `doping` and the temperature.

    Equation: sqrt(Id) gives Vth and the gain, and those the current at midgap. The subthreshold
    line is extended down to it, at Vmg. delta_vot is the shift of Vmg; delta_vit = delta_vth -
    delta_vot; delta_not = -Ceff delta_vot/q; delta_nit = Ceff delta_vit/q, negated for pMOS. In
    the baseline run all are zero, with a flag. Sigmas cover noise, and not the extrapolation.

    Window: up to three decades below `max_current`, ten times clear of both runs' floors.

    Refuses: under two clean decades, as with edge leakage; a hump; a knee that spreads while the
    swing does not, as from uneven charge; runs that differ in drain bias or by over 2 K; whatever
    `vth-sqrt-id-sat` refuses, but for a short length, since DIBL cancels between the runs.

    Prefer: `dose-protocol` on thin films and fins, which have no neutral bulk.
    """
    ceff, doping = figure(sample, settings, "ceff"), figure(sample, settings, "doping")
    before, now = _baseline(sample), _saturated(sample)
    if before is None:
        return dict.fromkeys(_CHARGES, _BASELINE)
    try:
        then = _saturated(before)
    except Refusal as refusal:
        raise Refusal(f"the baseline: {refusal}") from None
    if abs(now.curve.vd / then.curve.vd - 1) > 0.01:
        raise Refusal("the baseline was measured at another drain bias")
    top = settings.max_current or min(now.at_threshold, then.at_threshold) / 30
    window = max(top / 1000, 10 * now.curve.floor, 10 * then.curve.floor), top
    if top < 100 * window[0]:
        raise Refusal("under two clean decades lie between the leakage and threshold")
    per_gain = _midgap_current(doping, thermal_voltage(sample)) / ceff
    lines = [_subthreshold(each.curve, window, per_gain * each.beta) for each in (now, then)]
    (late, late_sigma), (early, early_sigma) = (line.zero() for line in lines)
    total, total_sigma = sample.sign * (now.vth - then.vth), math.hypot(now.sigma, then.sigma)
    oxide, oxide_sigma = sample.sign * (late - early), math.hypot(late_sigma, early_sigma)
    traps, traps_sigma = total - oxide, math.hypot(total_sigma, oxide_sigma)
    # Traps stretch every decade from midgap up. Uneven charge only blurs the knee.
    widening = max(1 / lines[0].slope - 1 / lines[1].slope, 0.0)
    span = math.log10(now.at_threshold / (per_gain * now.beta))
    if sample.sign * traps > 2 * widening * span + _KNEE_V + 3 * traps_sigma:
        raise Refusal("the knee spreads but the swing does not: the charge is uneven")
    density = ceff / CHARGE
    detail = {"decades_extrapolated": math.log10(window[0] / (per_gain * now.beta))}
    return {
        "delta_vth": Estimate(total, total_sigma),
        "delta_vot": Estimate(oxide, oxide_sigma, detail=detail),
        "delta_vit": Estimate(traps, traps_sigma),
        "delta_not": Estimate(-density * oxide, density * oxide_sigma),
        "delta_nit": Estimate(sample.sign * density * traps, density * traps_sigma),
    }


def _baseline(sample: Sample) -> Sample | None:
    """The sample to compare with, or None where this one is the baseline."""
    before = sample.reference
    if before is None or (sample.curves and before.curves == sample.curves):
        return None
    if before.polarity != sample.polarity:
        raise Refusal("the baseline is of the other polarity")
    now, then = sample.temperature_k, before.temperature_k
    if now and then and abs(now - then) > SAME_TEMPERATURE_K:
        raise Refusal(f"measured at {now:.4g} K, and the baseline at {then:.4g} K")
    return before


def _dose(sample: Sample, before: Sample | None) -> Estimate:
    if before is None:
        return _BASELINE
    if "dose" not in sample.attributes:
        return Estimate(None, reason="needs the run's attribute `dose`, in Gy")
    taken = sample.attributes["dose"] - before.attributes.get("dose", 0.0)
    return Estimate(taken) if taken >= 0 else Estimate(None, reason="the baseline's dose is higher")


def _drift(name: str, sample: Sample, before: Sample | None) -> Estimate:
    if name not in sample.known:
        raise Refusal("the parameter was not extracted before this method")
    value, now = sample.value(name), sample.known[name]
    if before is None:
        return _BASELINE
    try:
        start, then = before.value(name), before.known[name]
    except Refusal as refusal:
        raise Refusal(f"the baseline {refusal}") from None
    sigma = math.hypot(now.sigma, then.sigma) if now.sigma and then.sigma else None
    flags = now.flags + tuple(f"the baseline: {flag}" for flag in then.flags)
    return Estimate(value - start, sigma, flags=flags, detail={"baseline": start})


@dataclass(frozen=True, eq=False)
class _Saturated:
    curve: Transfer
    vth: float
    sigma: float
    beta: float

    @property
    def at_threshold(self) -> float:
        return float(np.interp(self.vth, self.curve.vg, self.curve.id))


def _saturated(sample: Sample) -> _Saturated:
    curve = transfer(sample, "saturated")
    fit = Sample((), known=sqrt_id(sample, SquareRoot(min_length=0)))
    vth, sigma = sample.sign * fit.value("vth_sqrt"), fit.known["vth_sqrt"].sigma
    return _Saturated(curve, vth, sigma or 0.0, fit.value("beta_sqrt"))


def _midgap_current(doping: float, ut: float) -> float:
    """The current at a surface potential of phiF, per unit of mu W/L."""
    u = two_phi_f(doping, ut) / (2 * ut) if doping > 0 else 0.0
    if not u > 3:
        raise Refusal(f"a doping of {doping:.2g} m^-3 leaves the body intrinsic")
    return ut * math.exp(-u) * math.sqrt(CHARGE * ut * EPS_SI * doping / (2 * u))


def _subthreshold(curve: Transfer, window: tuple[float, float], current: float) -> Line:
    """Decades above `current` against Vg, fitted over the window."""
    vg, amps = curve.vg[curve.start :], curve.id[curve.start :]
    inside = (amps >= window[0]) & (amps <= window[1])
    line = fit_line(vg[inside], np.log10(amps[inside] / current), least=4)
    clear = (amps >= window[0]) & (amps <= 30 * window[1])
    if line.scatter > 0.05 or _has_hump(vg[clear], np.log10(amps[clear])):
        raise Refusal("the subthreshold current has a hump, as from an edge transistor")
    return line


def _has_hump(vg: Array, logs: Array) -> bool:
    """Whether the slope sags between two steeper parts."""
    span = max(len(vg) // 10, 1)
    slopes = (logs[span:] - logs[:-span]) / (vg[span:] - vg[:-span])
    return bool((slopes < 0.7 * rim(slopes)).any())
