"""The mobilities of a triple-gate fin's top and of its sidewalls, told apart by geometry."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from pydantic import Field

from cell._units import Metres, Number, Settings
from cell.extract._channel import ChargeSettings, channel_length, split_cv, total_width
from cell.extract._curve import Array, Sample
from cell.extract._estimate import Estimate, Refusal
from cell.extract._group import MOST_SCATTER, fit_relative, require_levels, series, skipped
from cell.extract._inputs import FaradsPerArea, WithRsd, figure
from cell.extract._method import Estimates, method
from cell.extract._numeric import geometry
from cell.extract._one_channel import check_one_channel
from cell.extract._transfer import transfer

# On shorter fins, series resistance costs each width a different share of its current.
_LEAST_LENGTH_M = 0.499e-6


def _faces(suffix: str) -> dict[str, str]:
    return {f"mu_top{suffix}": "m^2/Vs", f"mu_lat{suffix}": "m^2/Vs"}


class FinSettings(Settings):
    fin_height: Metres | None = Field(
        None, gt=0, description="The fins' height; by default the attribute `fin_height`."
    )


class DaugeSettings(FinSettings):
    ceff: FaradsPerArea | None = Field(
        None, gt=0, description="The sidewalls' gate capacitance per area."
    )
    top_oxide_ratio: Number = Field(
        1.0, gt=0, description="Oxide thickness on the top over that on the sidewalls."
    )


@method(
    "fin-sep-dauge",
    parameters=_faces(""),
    curves=("transfer",),
    needs=("ceff",),
    across="devices",
)
def dauge(samples: Sequence[Sample], settings: DaugeSettings) -> Estimates:
    """Top and sidewall mobility from gm,max against fin width (Daugé).

    Input: linear transfer curves of three or more fin widths at one long length, `ceff` and the
    fin height h. A device's width is its girth, `fins` (Wfin + 2 h), with the attribute `fins` 1
    by default; the attribute `fin_width` gives Wfin directly.

    Equation: gm,max L/(fins Ceff Vd) = mu_top Wfin/top_oxide_ratio + 2 h mu_lat, fitted with
    relative weights. Both results share the low bias of `mu-gm-max`.

    Window: at least one fin no wider than 2 h.

    Refuses: fewer than three widths; no narrow fin; mixed lengths or polarities; a length under
    0.5 um; a back channel; a scatter above 15 %; a mobility that is negative or within its noise.

    Prefer: `fin-sep-vikram` where C-V is at hand.
    """

    def read(sample: Sample) -> float:
        curve, ceff = transfer(sample), figure(sample, settings, "ceff")
        check_one_channel(curve)
        return curve.peak_gain() / _fins(sample) * channel_length(sample, None)[0] / ceff

    faces = _separate(samples, settings, read, settings.top_oxide_ratio)
    return dict(zip(_faces(""), faces, strict=True))


@method("fin-sep-vikram", parameters=_faces("_vikram"), needs=("mu_eff",), across="devices")
def vikram(samples: Sequence[Sample], settings: FinSettings) -> Estimates:
    """Top and sidewall mobility from the effective mobility against fin width (Vikram).

    Input: `mu_eff` from `split-cv`, at one overdrive, of three or more fin widths at one long
    length. Fins are described as for `fin-sep-dauge`.

    Equation: mu_eff (Wfin + 2 h) = mu_top Wfin + 2 h mu_lat, fitted with relative weights.

    Window: at least one fin no wider than 2 h; one oxide thickness on all faces.

    Refuses: as `fin-sep-dauge`.

    Prefer: `fin-sep-dauge` where narrow fins have too little capacitance to measure.
    """

    def read(sample: Sample) -> float:
        top, height = _fin(sample, settings)
        return sample.value("mu_eff") * (top + 2 * height)

    return dict(zip(_faces("_vikram"), _separate(samples, settings, read), strict=True))


class PairSettings(FinSettings, WithRsd, ChargeSettings):
    pass


@method("fin-sep-split-cv", parameters=_faces("_cv"), curves=("transfer", "cgc"), across="devices")
def pairs(samples: Sequence[Sample], settings: PairSettings) -> Estimates:
    """Top and sidewall mobility from differences of current and charge between pairs of fins.

    Input: the curves of `split-cv` on two wide fins of one length, and on a narrow fin at two
    lengths. Fins are described as for `fin-sep-dauge`. Dies of one geometry are averaged.

    Equation: with G = Id/Vd and Q per fin, mu_top = L^2 (G2 - G1)/(Q2 - Q1) on the two widest
    fins. The narrowest gives L1 (L2 - L1) G1/(Q2 - Q1), which is the mean over its girth,
    (mu_top Wfin + 2 h mu_lat)/(Wfin + 2 h); that is solved for mu_lat.

    Window: each device at `overdrive` above its own threshold. Lengths are drawn ones. The short
    fin's series resistance lowers `mu_lat_cv`, unless its `rsd` is known.

    Refuses: a missing pair; a narrow fin wider than 2 h; wide fins under 0.5 um long; a back
    channel; mixed polarities; a mobility that is negative or within its noise.

    Prefer: `fin-sep-vikram`, which needs no short device.
    """

    def read(sample: Sample) -> tuple[float, ...]:
        pair = split_cv(sample, settings, settings.rsd_of(sample))
        (g, g_sigma), (q, q_sigma) = pair.conductance(pair.vg), pair.charge(pair.vg)
        rate = g / q, g / q * math.hypot(g_sigma / g, q_sigma / q)
        c = np.array([np.interp(pair.vg, pair.cv_vg, pair.cv_c), pair.cv_noise]) / _fins(sample)
        return *_fin(sample, settings), geometry(sample)[1], *rate, *c

    rows = series(samples, read, None)
    top, length, sides = rows[0].round(11), rows[2].round(11), 2 * _one_height(rows[1])
    long, narrow = length == length.max(), top == top.min()
    require_levels(top[long], 0, "fin widths at the longest length", least=2)
    require_levels(length[narrow], 0, "lengths of the narrowest fin", least=2)
    _require_shape(samples, top, sides)
    (w1, w2), l1, l2 = np.unique(top[long])[-2:], length[narrow].min(), length[narrow].max()
    chosen = (
        long & (top == w1),
        long & (top == w2),
        narrow & (length == l1),
        narrow & (length == l2),
    )
    means = np.array([members / members.sum() for members in chosen])

    def solve(rate: Array, capacitance: Array) -> Array:
        # Per volt of each device's own Q/C, so that an error in a threshold does not enter.
        g, q = means @ (rate * capacitance), means @ capacitance
        upper = length.max() ** 2 * (g[1] - g[0]) / (q[1] - q[0])
        girth = l1 * (l2 - l1) * g[2] / (q[3] - q[2])
        return np.array([upper, girth + (girth - upper) * top.min() / sides])

    rate, rate_sigma, c, c_sigma = rows[3:]
    found = solve(rate, c)
    moved = [solve(rate + nudge, c) for nudge in np.diag(rate_sigma)]
    moved += [solve(rate, c + nudge) for nudge in np.diag(c_sigma)]
    sigmas = np.linalg.norm(np.array(moved) - found, axis=0)
    flags = skipped(len(top), samples)
    faces = (_clear(value, sigma, flags) for value, sigma in zip(found, sigmas, strict=True))
    return dict(zip(_faces("_cv"), faces, strict=True))


def _fins(sample: Sample) -> float:
    count = sample.attributes.get("fins", 1.0)
    if not count >= 1:
        raise Refusal("the attribute `fins` must be at least 1")
    return count


def _fin(sample: Sample, settings: FinSettings) -> tuple[float, float]:
    """One fin's width and height."""
    height = settings.fin_height or sample.attributes.get("fin_height")
    if height is None or not height > 0:
        raise Refusal("needs `fin_height`, as a setting or as an attribute of the device")
    top = sample.attributes.get("fin_width") or total_width(sample) / _fins(sample) - 2 * height
    if not top > 0:
        raise Refusal("the width leaves the fin no top; give the girth, or `fin_width`")
    return top, height


def _one_height(heights: Array) -> float:
    if heights.max() > 1.01 * heights.min():
        raise Refusal("needs fins of one height")
    return float(heights.mean())


def _require_shape(samples: Sequence[Sample], top: Array, sides: float) -> None:
    if top.min() > 1.001 * sides:
        raise Refusal("needs a fin no wider than twice its height, for the sidewalls to show")
    if 0 < max(sample.length_m or 0.0 for sample in samples) < _LEAST_LENGTH_M:
        raise Refusal("needs fins at least 0.5 um long")


def _separate(
    samples: Sequence[Sample],
    settings: FinSettings,
    read: Callable[[Sample], float],
    top_scale: float = 1.0,
) -> tuple[Estimate, Estimate]:
    """Both mobilities, from a reading of mu_top Wfin/top_scale + 2 h mu_lat on each device."""
    top, heights, value = series(samples, lambda s: (*_fin(s, settings), read(s)), "length")
    sides = 2 * _one_height(heights)
    require_levels(np.log(top), 0.01, "fin widths")
    _require_shape(samples, top, sides)
    line, _ = fit_relative(top, value)
    if line.scatter > MOST_SCATTER:
        raise Refusal(f"the devices lie {100 * line.scatter:.0f} % off one line against fin width")
    flags = skipped(line.count, samples)
    return (
        _clear(line.slope * top_scale, line.slope_sigma * top_scale, flags),
        _clear(line.intercept / sides, line.intercept_sigma / sides, flags),
    )


def _clear(value: float, sigma: float, flags: tuple[str, ...]) -> Estimate:
    if not value > 3 * sigma:
        return Estimate(None, reason="this face's mobility is negative or within its noise")
    return Estimate(value, sigma or None, flags=flags)
