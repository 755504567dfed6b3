"""Mobility and field from the charge that C-V measures."""

import math

import numpy as np
from pydantic import Field

from cell._units import Number, Volts
from cell.extract._cgc import gate_capacitance
from cell.extract._channel import (
    ChargeSettings,
    LengthSettings,
    SplitCv,
    channel_length,
    check_covers,
    running_integral,
    split_cv,
    total_width,
)
from cell.extract._curve import Sample
from cell.extract._estimate import Estimate, Refusal
from cell.extract._inputs import WithRsd
from cell.extract._method import Estimates, method
from cell.extract._numeric import EPS_SI


class MobilitySettings(LengthSettings, WithRsd, ChargeSettings):
    pass


@method(
    "split-cv",
    parameters={"mu_eff": "m^2/Vs", "mu_eff_max": "m^2/Vs", "q_inv": "C/m^2"},
    curves=("transfer", "cgc"),
    aliases=("mu-split-cv",),
)
def split_cv_mobility(sample: Sample, settings: MobilitySettings) -> Estimates:
    """Effective mobility from the drain current and the measured inversion charge.

    Input: a linear transfer curve and a Cgc curve of one geometry. Under 1 um it needs `leff`,
    and should have `rsd`. Only `q_inv` needs the width.

    Equation: Q is the integral of Cgc - Cpar up to Vg - Vd/2; mu_eff = L^2 Id/(Q (Vd - Id Rsd));
    q_inv = Q/(W L). Sigmas cover the instruments' noise; an error in L counts twice.

    Window: `mu_eff` and `q_inv` at `overdrive`; `mu_eff_max` from 0.1 V above threshold, since
    below that the ratio tends to 0/0.

    Refuses: whatever `cv-parasitic-removal` refuses; a gate voltage below strong inversion or
    beyond either sweep; curves whose thresholds disagree; a short device with no `leff`; a second
    channel.

    Prefer: `mobility-low-field` on short devices whose series resistance is unknown.
    """
    pair = split_cv(sample, settings, settings.rsd_of(sample))
    length = _true_length(sample, settings)
    gate = pair.curve.vg
    gate = gate[(gate >= pair.vth + 0.1) & (gate <= pair.cv_vg[-1] + pair.shift)]
    gate = np.append(gate, pair.vg)
    best = gate[(np.interp(gate, pair.curve.vg, pair.curve.id) / pair.charges(gate)).argmax()]
    found = {
        "mu_eff": _mobility(pair, pair.vg, length, sample.sign),
        "mu_eff_max": _mobility(pair, float(best), length, sample.sign),
    }
    if not sample.width_m:
        return found | {"q_inv": Estimate(None, reason="needs the device's total width")}
    charge, sigma = pair.charge(pair.vg)
    area = sample.width_m * length
    return found | {"q_inv": Estimate(charge / area, sigma / area or None, flags=pair.flags)}


class FieldSettings(LengthSettings, ChargeSettings):
    v_fb: Volts | None = Field(None, description="The flat-band voltage.")
    eta: Number | None = Field(
        None, gt=0, le=1, description="Weight of the inversion charge: 1/2 for nMOS, 1/3 for pMOS."
    )


@method(
    "mu-universal",
    parameters={"e_eff": "V/m", "q_dep": "C/m^2"},
    curves=("transfer", "cgc", "cgb"),
    needs=("v_fb",),
)
def effective_field(sample: Sample, settings: FieldSettings) -> Estimates:
    """The effective normal field, against which `split-cv` mobilities fall on one curve.

    Input: the curves of `split-cv`, a Cgb curve from flat band to inversion, and `v_fb`.

    Equation: q_dep is the integral of Cgb from flat band, per area, less the stray capacitance
    that remains in inversion; e_eff = (q_dep + eta q_inv)/eps_si.

    Window: the gate voltage of `split-cv`, given the same settings. Long bulk devices.

    Refuses: as `split-cv`; a Cgb sweep that misses flat band, or does not fall away in inversion.

    Prefer: q N tsi for the depletion charge of a fully depleted film, which has no Cgb.
    """
    pair, body = split_cv(sample, settings, None), gate_capacitance(sample, "cgb")
    area = total_width(sample) * _true_length(sample, settings)
    flat_band = sample.sign * sample.value("v_fb") if settings.v_fb is None else settings.v_fb
    ends = np.array([flat_band, pair.vg - pair.shift])
    for vg in ends:
        check_covers(body.vg, vg, "Cgb")
    stray = float(np.interp(ends[1], body.vg, body.c))
    depletion = float(np.diff(running_integral(body.vg, body.c - stray, ends))[0]) / area
    if flat_band >= pair.vth or depletion <= 0:
        raise Refusal("the gate-to-body capacitance does not fall from flat band to inversion")
    eta = settings.eta or (1 / 2 if sample.polarity == "n" else 1 / 3)
    field = (depletion + eta * pair.charge(pair.vg)[0] / area) / EPS_SI
    flags = body.guard(*ends)
    return {"e_eff": Estimate(field, flags=flags), "q_dep": Estimate(depletion, flags=flags)}


def _true_length(sample: Sample, settings: LengthSettings) -> float:
    length, doubts = channel_length(sample, settings.leff)
    if doubts:
        raise Refusal("needs leff, since the device is under 1 um long")
    return length


def _mobility(pair: SplitCv, vg: float, length: float, sign: float) -> Estimate:
    (charge, charge_sigma), (conductance, sigma) = pair.charge(vg), pair.conductance(vg)
    mobility = length**2 * conductance / charge
    sigma = mobility * math.hypot(charge_sigma / charge, sigma / conductance)
    return Estimate(mobility, sigma or None, flags=pair.flags, detail={"vg": sign * vg})
