"""The channel at one gate voltage: where a mobility is read, and the length and charge for it."""

import math
from dataclasses import dataclass

import numpy as np
from pydantic import Field

from cell._units import Metres, Settings, Volts
from cell.extract._cgc import gate_capacitance
from cell.extract._curve import Array, Sample
from cell.extract._estimate import Refusal
from cell.extract._numeric import noise_near
from cell.extract._one_channel import check_one_channel
from cell.extract._transfer import Transfer, transfer

LONG_M = 0.999e-6
# This far below the C-V threshold the channel is empty, and the inner fringe not yet screened.
_EMPTY_V = 0.4
_FULL_V = 0.7
_LEAST_OVERDRIVE_V = 0.05


class LengthSettings(Settings):
    leff: Metres | None = Field(
        None, gt=0, description="Effective length; by default `leff` if extracted, else drawn."
    )


class GateSettings(Settings):
    overdrive: Volts = Field(
        0.5, gt=0, description="Where the result is read, above the gm-peak threshold less Vd/2."
    )
    gate: Volts | None = Field(None, description="A gate voltage to use instead of `overdrive`.")


class ParasiticSettings(Settings):
    parasitic_offset: Volts = Field(
        1.4,
        gt=0,
        description="How far below threshold the parasitic capacitance is read. It should land "
        "at the onset of accumulation.",
    )


class ChargeSettings(ParasiticSettings, GateSettings):
    subtract_half_vd: bool = Field(
        True, description="Take the charge at Vg - Vd/2, as in the middle of the biased channel."
    )


def channel_length(sample: Sample, typed: float | None) -> tuple[float, tuple[str, ...]]:
    """The effective length where known, else the drawn one, flagged on a short device."""
    if typed is not None:
        return typed, ()
    length = sample.value("leff") if "leff" in sample.known else sample.length_m
    if not length or length < 0:
        raise Refusal("needs the device's length")
    doubtful = "leff" not in sample.known and length < LONG_M
    return length, ("the drawn length of a short device stands in for leff",) * doubtful


def total_width(sample: Sample) -> float:
    """The width of all fingers or fins together."""
    if not sample.width_m:
        raise Refusal("needs the device's total width")
    return sample.width_m


def reading_gate(curve: Transfer, settings: GateSettings) -> float:
    """The upright gate voltage that the settings name. Refuses one outside strong inversion."""
    vth = curve.tangent_threshold()
    vg = vth + settings.overdrive if settings.gate is None else settings.gate
    if vg < vth + _LEAST_OVERDRIVE_V:
        raise Refusal(f"|Vg| = {abs(vg):.3g} V is not in strong inversion")
    check_covers(curve.vg, vg, "transfer")
    return vg


def check_covers(sweep: Array, vg: float, name: str) -> None:
    """Refuse a gate voltage beyond a sweep, or in a gap that lost points have left."""
    if not sweep[0] - 1e-9 <= vg <= sweep[-1] + 1e-9:
        raise Refusal(f"the usable {name} sweep does not reach |Vg| = {abs(vg):.3g} V")
    if np.abs(sweep - vg).min() > max(0.05, float(np.median(np.diff(sweep)))):
        raise Refusal(f"the {name} points around |Vg| = {abs(vg):.3g} V are missing or flagged")


def running_integral(x: Array, y: Array, at: Array) -> Array:
    """The integral of y from the first point to each of `at`, by trapezoids."""
    sums = np.concatenate(([0], np.cumsum(np.diff(x) * (y[1:] + y[:-1]) / 2)))
    before = np.clip(x.searchsorted(at) - 1, 0, len(x) - 1)
    return np.asarray(sums[before] + (at - x[before]) * (y[before] + np.interp(at, x, y)) / 2)


@dataclass(frozen=True, eq=False)
class SplitCv:
    """A linear transfer curve less Rsd, and the channel's own C-V. `vg` is where to read them."""

    curve: Transfer
    cv_vg: Array
    cv_c: Array
    cv_noise: float
    shift: float
    vth: float
    vg: float
    flags: tuple[str, ...]

    def charges(self, vg: Array) -> Array:
        """The whole channel's charge, in coulombs."""
        return running_integral(self.cv_vg, self.cv_c, vg - self.shift)

    def charge(self, vg: float) -> tuple[float, float]:
        """The charge at one gate voltage, and its sigma."""
        value = float(self.charges(np.array([vg]))[0])
        if not value > 0:
            raise Refusal("the C-V curve shows no channel charge where the current flows")
        span, step = vg - self.shift - self.cv_vg[0], float(np.median(np.diff(self.cv_vg)))
        filled = value / float(self.cv_c.max())
        # The integral's own points, and the two readings that stand for the parasitics.
        lever = math.sqrt(span * step + (span - filled) ** 2 + filled**2)
        return value, self.cv_noise * lever

    def conductance(self, vg: float) -> tuple[float, float]:
        """Id/Vd at one gate voltage, and its sigma."""
        curve, noise = self.curve, noise_near(self.curve.vg, self.curve.id, vg)
        return float(np.interp(vg, curve.vg, curve.id)) / curve.vd, noise / curve.vd


def split_cv(sample: Sample, settings: ChargeSettings, rsd: float | None) -> SplitCv:
    """Pair the sample's linear transfer curve with its Cgc curve."""
    curve, cv = transfer(sample), gate_capacitance(sample)
    vg, vth = reading_gate(curve, settings), curve.tangent_threshold()
    check_one_channel(curve)
    if abs(cv.threshold - vth) > max(_EMPTY_V, (vg - vth) / 2):
        raise Refusal("the C-V and the transfer curve turn on at different gate voltages")
    shift = curve.vd / 2 if settings.subtract_half_vd else 0.0
    check_covers(cv.vg, vg - shift, "C-V")
    own = cv.intrinsic(_FULL_V, settings.parasitic_offset)
    kept = cv.vg >= cv.threshold - _EMPTY_V
    gate, c = cv.vg[kept], cv.c[kept]
    if np.diff(gate).max() > max(0.1, 2.5 * float(np.median(np.diff(gate)))):
        raise Refusal("the C-V sweep has gaps, so it cannot be integrated")
    # The inner fringe fades as the channel fills, so the step from the plateau is too small.
    channel = (c - c[0]) * own.value / (own.c_on - c[0])
    flags = cv.guard(own.vg_off, vg - shift)
    if sample.length_m and sample.length_m < LONG_M:
        flags = (*own.flags, *flags, *("not corrected for series resistance",) * (rsd is None))
    curve = curve.without_rsd(rsd) if rsd else curve
    return SplitCv(curve, gate, channel, cv.noise, shift, vth, vg, tuple(dict.fromkeys(flags)))
