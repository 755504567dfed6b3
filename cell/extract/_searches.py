"""The methods that can work from a few chosen points, and how each chooses them.

A searched value's sigma is how far it may lie from the full sweep's.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from cell._units import Settings
from cell.extract._cgc import LEAST_OFFSET_V
from cell.extract._curve import Curve, Sample
from cell.extract._estimate import Estimate, Refusal
from cell.extract._method import Estimates
from cell.extract._methods._channel_length import Fast, Ratio, fast_length
from cell.extract._methods._switching import Dibl, OnOff, Swing, gate_leakage, on_gate
from cell.extract._methods._threshold import ConstantCurrent, GmMax
from cell.extract._numeric import fit_line, geometry, parabola_peak, thermal_voltage
from cell.extract._search_points import Crossing, PointNeeded, SearchPoints
from cell.extract._transfer import THRESHOLD_A_PER_SQUARE, Region, choose

_VTH_SIGMA_V = 3e-4
_GM_PITCH_V = 0.03
_CV_PITCH_V = 0.075
_GM_ABOVE_THRESHOLD_V = 0.2
_SPARE_READING_V = 0.19
_LEAST_POINTS = 11


@dataclass(frozen=True)
class Search:
    """One extraction's sweeps on one device, and the same sweeps on an `earlier` sound one."""

    sample: Sample
    sweeps: Sequence[SearchPoints]
    earlier: Sequence[SearchPoints] = ()
    _chosen: dict[Region, SearchPoints] = field(default_factory=dict)

    def transfer(self, region: Region) -> SearchPoints:
        """The sweep that the method would choose, were all of them whole."""
        if region not in self._chosen:
            blanks = tuple(sweep.blank for sweep in self.sweeps)
            self._chosen[region] = self.sweeps[blanks.index(choose(Sample(blanks), region))]
        return self._chosen[region]

    def before(self, sweep: SearchPoints) -> SearchPoints | None:
        return self.earlier[self.sweeps.index(sweep)] if self.earlier else None

    @property
    def squares(self) -> float:
        width, length = geometry(self.sample)
        return width / length

    def shift_v(self) -> float:
        """How far the threshold has moved since the earlier device, where that is known yet."""
        sweep, current = self.transfer("lowest"), THRESHOLD_A_PER_SQUARE * self.squares
        now, before = sweep.rough_crossing(current), self.before(sweep)
        then = before.rough_crossing(current) if before else None
        return now.vg - then.vg if now and then and now.error_v + then.error_v < 0.01 else 0.0

    def crossing(self, sweep: SearchPoints, current: float) -> float:
        def hint() -> Crossing | None:
            before = self.before(sweep)
            then = before.rough_crossing(current) if before else None
            return then and replace(then, vg=then.vg + self.shift_v())

        return sweep.crossing(current, hint)


def _threshold(search: Search, settings: ConstantCurrent) -> Estimates:
    vth = search.crossing(search.transfer("lowest"), settings.current * search.squares)
    return {"vth_cc": Estimate(search.sample.sign * vth, _VTH_SIGMA_V)}


def _dibl(search: Search, settings: Dibl) -> Estimates:
    linear, saturated = search.transfer("linear"), search.transfer("saturated")
    if linear.blank.bias["vb"] != saturated.blank.bias["vb"]:
        raise Refusal("the linear and saturated curves are at different body biases")
    low_vd, high_vd = abs(linear.blank.bias["vd"]), abs(saturated.blank.bias["vd"])
    current, share = settings.current * search.squares, 1.0
    if settings.correct_low_vd:
        share = -math.expm1(-low_vd / thermal_voltage(search.sample))
    low, high = search.crossing(linear, current * share), search.crossing(saturated, current)
    span = high_vd - low_vd
    return {
        "dibl": Estimate((low - high) / span, math.sqrt(2) * _VTH_SIGMA_V / span),
        "vth_sat": Estimate(search.sample.sign * high, _VTH_SIGMA_V),
    }


def _gm_max(search: Search, settings: GmMax) -> Estimates:
    sweep = search.transfer("linear")
    before = search.before(sweep)
    if before and (guess := before.steepest_vg()) is not None:
        guess += search.shift_v()
    elif crossing := sweep.rough_crossing(THRESHOLD_A_PER_SQUARE * search.squares):
        guess = crossing.vg + _GM_ABOVE_THRESHOLD_V
    else:
        guess = (max(sweep.low, 0.0) + sweep.high) / 2
    # On this grid, each chord is one of the full sweep's central differences.
    pitch = 2 * sweep.step * max(round(_GM_PITCH_V / (2 * sweep.step)), 1)
    least = THRESHOLD_A_PER_SQUARE * search.squares / 3
    window = sweep.peak(guess, pitch, least, sure=before is not None)
    vg, current = (np.array([values[k] for k in window]) for values in (sweep.vg, sweep.y))
    chords = np.diff(current) / np.diff(vg)
    if chords.argmax() != 1 or not chords.min() > 0.8 * chords[1] > 0:
        raise Refusal("the gm peak is too sharp or too noisy for a few points")
    at, gm = parabola_peak(vg[:-1] + pitch / 2, chords, 1)
    wide = (k for k, (a, b) in enumerate(pairwise(sweep.vg)) if b - a > pitch / 2)
    if max(map(sweep.slope, wide)) > 1.01 * gm:
        raise Refusal("gm has another peak")
    sigma = max(0.003 * gm, gm - chords[1])
    overdrive = float(np.interp(at, vg, current)) / gm
    vth = at - overdrive - (abs(sweep.blank.bias["vd"]) / 2 if settings.subtract_half_vd else 0)
    return {
        "vth_gm": Estimate(search.sample.sign * vth, overdrive * sigma / gm),
        "gm_max": Estimate(gm, sigma),
    }


def _swing(search: Search, settings: Swing) -> Estimates:
    """Three points that start two decades under threshold, or as far under as the floor allows."""
    sweep, threshold = search.transfer("lowest"), THRESHOLD_A_PER_SQUARE * search.squares
    search.crossing(sweep, threshold)
    ceiling = min(threshold, 0.01 * sweep.y[sweep.at(sweep.high)])
    sweep.at(sweep.low)
    (foot, floor), span = sweep.floor(), 10**settings.decades
    top = max(threshold / 100, 60 * floor * span)
    if top > ceiling / 3:
        raise Refusal("the floor leaves too little of the subthreshold current")
    bounds = max(10 * floor, top / span / 10), min(ceiling, 4 * top)
    run = [k for k in range(foot, len(sweep.y)) if bounds[0] <= sweep.y[k] <= bounds[1]]
    if not run or sweep.y[run[-1]] < 2 * span * bounds[0]:
        raise sweep.want(_below(search, sweep, top))
    if sweep.y[run[-1]] < span * sweep.y[run[0]]:
        raise sweep.want(_below(search, sweep, sweep.y[run[-1]] / span / 1.3))
    if len(run) < 3:
        raise sweep.want((sweep.vg[run[0]] + sweep.vg[run[-1]]) / 2)
    vg, decades = np.array([sweep.vg[k] for k in run]), np.log10([sweep.y[k] for k in run])
    sweep.used.update(vg.tolist())
    line = fit_line(vg, decades)
    if line.scatter > 0.02:
        raise Refusal("the subthreshold current is not one exponential")
    limit = math.log(10) * thermal_voltage(search.sample) if search.sample.temperature_k else 0.0
    if line.slope * limit > 1.02:
        raise Refusal("the swing is under the thermal limit")
    return {"ss": Estimate(1 / line.slope, 0.025 / line.slope)}


def _below(search: Search, sweep: SearchPoints, current: float) -> float:
    """Where a subthreshold current should lie."""
    foot = sweep.floor()[0]
    k = next(k for k in range(foot, len(sweep.y)) if sweep.y[k] > current)
    before, far = search.before(sweep), sweep.y[k] > 30 * current
    if k > foot and sweep.y[k - 1] > current / 30:
        k -= 1
    elif far and before and (then := before.rough_crossing(current)):
        return then.vg + search.shift_v()
    slope = math.log(sweep.y[k + 1] / sweep.y[k]) / (sweep.vg[k + 1] - sweep.vg[k])
    # Near threshold the slope has yet to reach its full steepness.
    return sweep.vg[k] - math.log(sweep.y[k] / current) / (slope * (1.15 if far else 1.0))


def _gate_leakage(search: Search, settings: Settings) -> Estimates:
    sweep = search.transfer("lowest")
    sweep.at(sweep.high)
    sweep.at(sweep.low)
    curve = sweep.curve(range(len(sweep.vg)))
    found = gate_leakage.function(replace(search.sample, curves=(curve,)), settings)["ig"]
    leak = curve["ig"] if "ig" in curve.columns else -curve["id"] - curve["is"]
    # A current against the gate's voltage is noise, of which a full sweep would see more.
    noise = float(np.max(-leak * np.sign(curve.x), initial=0.0))
    return {"ig": replace(found, sigma=max(0.02 * (found.value or 0.0), noise))}


def _on_off(search: Search, settings: OnOff) -> Estimates:
    sweep = search.transfer("highest")
    gate, flags = on_gate(sweep.blank, sweep.high, sweep.sign, settings)
    on = sweep.y[sweep.at(gate)]
    # Its two neighbours tell a current from noise.
    first = max(settings.vg_off - sweep.step, sweep.low)
    first = first if first < settings.vg_off - 0.999 * sweep.step else settings.vg_off
    sweep.together(first, 3, sweep.step)
    off = sweep.y[sweep.at(settings.vg_off)]
    a, b, c = (sweep.y[sweep.at(first + k * sweep.step)] for k in range(3))
    if not on > 0:
        raise Refusal("no current flows forwards in the on state")
    found = {"ion": Estimate(on, 0.002 * on, flags=flags)}
    if min(a, b, c) > 0 and (scatter := abs(math.log(a * c / b**2)) / math.sqrt(6)) < 0.1:
        return found | {"ioff": Estimate(off, max(scatter, 0.03) * off)}
    noise, flags = max(map(abs, (a, b, c))), ("an upper bound: the current is in the noise",)
    return found | {"ioff": Estimate(abs(off) + 3 * noise, noise, flags=flags)}


def capacitance_points(search: Search, settings: Ratio, *, reference: bool = False) -> Curve:
    """Four points across threshold, and one at each offset from it.

    A `reference` is read a little lower too, for a device whose sweep ends short of the offset.
    """
    sweep = search.sweeps[0]
    if len(search.sweeps) > 1 or sweep.blank.kind != "cgc":
        raise Refusal("a search takes one Cgc test")
    window = settings.threshold_window if isinstance(settings, Fast) else None
    before, middle = search.before(sweep), sum(window) / 2 if window else 0.35 * sweep.high
    guess = before.steepest_vg() if before else None
    if guess is None or guess < middle - 0.5:  # that is the inner fringe of a very short channel
        guess = middle
    pitch = sweep.step * max(round(_CV_PITCH_V / sweep.step), 1)
    across = sweep.peak(guess, pitch)
    vg, c = (np.array([values[k] for k in across]) for values in (sweep.vg, sweep.y))
    vth = parabola_peak(vg[:-1] + pitch / 2, np.diff(c), 1)[0]
    if window and not window[0] <= vth <= window[1]:
        raise Refusal("the threshold is outside its window")
    top = min(vth + settings.inversion_offset, sweep.high)
    spare = reference and top - _SPARE_READING_V > max(vth + LEAST_OFFSET_V, vg[-1])
    wanted = [max(vth - settings.parasitic_offset, sweep.low), top]
    if not (wanted[0] < vg[0] and vg[-1] < top):
        raise Refusal("the offsets lie too near threshold")
    off, on, *more = (sweep.at(v) for v in (*wanted, *[top - _SPARE_READING_V] * spare))
    step = sweep.y[on] - sweep.y[off]
    shares = [(y - sweep.y[off]) / step for y in (*c, *(sweep.y[k] for k in more))] if step else []
    rising = step > 0 and all(a < b for a, b in pairwise(shares[:4]))
    if not (rising and shares[0] > -0.05 and shares[3] > 0.6 and max(shares) < 1.1):
        raise Refusal("the capacitance does not step as a channel's does")
    if shares[2] - shares[1] < 0.1 or min(shares[4:], default=1.0) < 0.9:
        raise Refusal("the capacitance shows no clear threshold")
    return sweep.curve(sorted((off, *across, *more, on)))


def _length(search: Search, settings: Ratio) -> Estimates:
    sample = replace(search.sample, curves=(capacitance_points(search, settings),))
    if sample.reference is None:
        return {}
    found = fast_length.function(sample, settings)["leff"]
    return {"leff": replace(found, sigma=max(0.002 * (found.value or 0.0), 1.5e-10))}


@dataclass(frozen=True)
class Searcher:
    """`most` is the number of points after which the search gives way to the full sweep."""

    find: Callable[[Search, Any], Estimates]
    most: int


SEARCHERS: Mapping[str, Searcher] = {
    "vth-constant-current": Searcher(_threshold, 8),
    "vth-gm-max": Searcher(_gm_max, 12),
    "subthreshold-swing": Searcher(_swing, 16),
    "gate-leakage-correction": Searcher(_gate_leakage, 2),
    "dibl-vth-sat": Searcher(_dibl, 16),
    "ion-ioff": Searcher(_on_off, 4),
    "leff-cv-ratio": Searcher(_length, 12),
    "leff-cv-fast": Searcher(_length, 12),
}


def check(sweeps: Sequence[SearchPoints], earlier: Sequence[SearchPoints] | None = None) -> None:
    """Refuse a device's points unless every one is trusted and they all fit together.

    While measuring, give the `earlier` device's sweeps, if there is none as an empty list: a curve
    that resembles no sound one, or has too few points to vouch for it, is surveyed. Last of all
    one point is read again, which shows a contact that comes and goes.
    """
    if any(sweep.flagged for sweep in sweeps):
        raise Refusal("a point was flagged or in compliance")
    read = [sweep for sweep in sweeps if sweep.blank.kind == "transfer" and sweep.vg]
    read.sort(key=lambda sweep: -abs(sweep.blank.bias["vd"]))
    for sweep in read:
        sweep.check_transistor()
        if earlier is None:
            continue
        scant = sweep is read[-1] and len(sweep.vg) < _LEAST_POINTS
        if scant or not (earlier and sweep.resembles(earlier[sweeps.index(sweep)])):
            sweep.survey()
    if read and not read[-1].repeats:
        raise PointNeeded(read[-1], read[-1].high)
