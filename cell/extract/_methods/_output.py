"""What output curves show at high drain voltage."""

import numpy as np
from pydantic import Field

from cell._units import Settings, Volts
from cell.extract._curve import Array, Curve, Sample
from cell.extract._estimate import Estimate, Refusal
from cell.extract._health import check_not_shorted, clamped_points
from cell.extract._method import Estimates, method
from cell.extract._numeric import Line, fit_bend, fit_line, rising_leg


class EarlySettings(Settings):
    gate: Volts | None = Field(
        None,
        description="The gate voltage of the curve to use; by default the family's middle one.",
    )
    start: Volts | None = Field(
        None, gt=0, description="Drain voltage at which the fit starts; by default 70 % of `stop`."
    )
    stop: Volts | None = Field(
        None, gt=0, description="Drain voltage at which the fit ends; by default the sweep's end."
    )


@method("output-conductance-va", parameters={"gds": "S", "va": "V"}, curves=("output",))
def output_conductance(sample: Sample, settings: EarlySettings) -> Estimates:
    """Output conductance and the magnitude of the Early voltage, in saturation.

    Input: an output curve, or a family of them.

    Equation: Id = gds Vd + c and VA = c/gds.

    Window: `start` to `stop`, above Vdsat and below any avalanche.

    Refuses: a window that is not saturated, or that turns up; under five points; compliance. `va`
    is refused where the slope is negative or within the noise.

    Prefer: one stated `gate` and window for limits, since both results follow the bias.
    """
    family = _family(sample)
    curve = family[(len(family) - 1) // 2] if settings.gate is None else _at(family, settings.gate)
    vd, current, limited = _sweep(curve)
    stop = settings.stop or float(curve.x[np.isfinite(curve.x)].max())
    clipped = vd[-1] < stop - 1e-6
    if clipped and limited:
        raise Refusal("the current reaches compliance before the fit window ends; lower `stop`")
    inside = (vd >= (settings.start or 0.7 * stop) - 1e-6) & (vd <= stop + 1e-6)
    vd, current = vd[inside], current[inside]
    line = fit_line(vd, current, least=5)
    if not current.min() > 10 * line.scatter or stop <= 0:
        raise Refusal("no current flows clear of the noise; check `gate` and the polarity")
    change = _slope_change(vd, current, line)
    if change > 0.3:
        raise Refusal("the current turns up in the window, as in avalanche; lower `stop`")
    if change < -0.6 or line.intercept < 0.25 * current[-1]:
        raise Refusal("the device is not saturated in the window; raise `start` or lower `gate`")
    flags = (f"window clipped by the sweep's end, at {vd[-1]:.3g} V",) * bool(clipped)
    detail = {"vg": sample.sign * curve.bias["vg"]} if "vg" in curve.bias else {}
    found = {"gds": Estimate(line.slope, line.slope_sigma, flags=flags, detail=detail)}
    if line.slope * vd[-1] <= max(3 * line.slope_sigma * vd[-1], 1e-9 * current[-1]):
        return found | {"va": Estimate(None, reason="the slope is negative or within the noise")}
    zero, sigma = line.zero()
    return found | {"va": Estimate(-zero, sigma, flags=flags, detail=detail)}


class PunchSettings(Settings):
    gate: Volts | None = Field(
        None, description="The gate voltage of the curve to use; by default the family's lowest."
    )


@method("punch-through", parameters={"v_punch": "V"}, curves=("output",))
def punch_through(sample: Sample, settings: PunchSettings) -> Estimates:
    """The drain voltage at which space-charge-limited current starts, with the gate off.

    Input: an output curve with the gate off, taken with a tight compliance. The result is no safe
    bias limit.

    Equation: Id is proportional to (Vd - Vp)^2, so Vp is the zero of sqrt(Id) against Vd.

    Window: the points above 4 % of the largest current, short of compliance.

    Refuses: no onset within the sweep; a channel that is on; a current that falls back, as in
    snapback; a rise that is not quadratic, as from avalanche or barrier lowering.

    Prefer: `ion-ioff` for leakage at the supply voltage, which stresses the device less.
    """
    family = _family(sample)
    curve = family[0] if settings.gate is None else _at(family, settings.gate)
    vd, current, _ = _sweep(curve)
    top = float(current.max())
    if not top > 30 * np.abs(current[:3]).max():
        raise Refusal("no onset of current within the sweep, or the gate does not hold it off")
    first = int((current > 0.04 * top).argmax())
    vd, current = vd[first:], current[first:]
    if (np.maximum.accumulate(current) - current).max() > 0.1 * top or current.min() <= 0:
        raise Refusal("the current falls back as the drain voltage rises, as in snapback")
    root = np.sqrt(current)
    line = fit_line(vd, root, least=5)
    onset, sigma = line.zero()
    if line.slope <= 0 or onset <= 0 or abs(_slope_change(vd, root, line)) > 0.2:
        raise Refusal("the current does not rise as the square of Vd - Vp")
    return {"v_punch": Estimate(sample.sign * onset, sigma)}


def _family(sample: Sample) -> list[Curve]:
    """The output curves at the body bias nearest zero, by rising gate voltage."""
    curves = sample.upright("output")
    body = min(abs(curve.bias.get("vb", 0.0)) for curve in curves)
    unbiased = (curve for curve in curves if not abs(curve.bias.get("vb", 0.0)) > body + 1e-6)
    return sorted(unbiased, key=lambda curve: curve.bias.get("vg", 0.0))


def _at(family: list[Curve], gate: float) -> Curve:
    for curve in family:
        if abs(curve.bias.get("vg", np.inf) - gate) < 5e-3:
            return curve
    raise Refusal(f"no output curve has a gate voltage of magnitude {abs(gate):g} V")


def _sweep(curve: Curve) -> tuple[Array, Array, bool]:
    """Vd and Id short of compliance, and whether the sweep reached it."""
    check_not_shorted(curve)
    leg = rising_leg(curve)
    kept = len(leg) - clamped_points(leg["id"])
    steps = np.diff(leg["id"][:kept])
    # Ideal saturation is as flat as a clamp, but the current slows down on the way into it.
    if len(steps) > 1 and steps[-1] < 0.7 * steps[-2]:
        kept = len(leg)
    limited = kept < len(leg) or (curve.compliance is not None and bool(curve.compliance.any()))
    return leg.x[:kept], leg["id"][:kept], limited


def _slope_change(x: Array, y: Array, line: Line) -> float:
    """How much the slope grows across the points, relative to its mean; zero within the noise."""
    bend = fit_bend(x, y)
    change = 2 * bend.slope * float(np.ptp(x))
    if abs(bend.slope) <= 3 * bend.slope_sigma or abs(change * np.ptp(x)) < 1e-9 * y.max():
        return 0.0
    return change / abs(line.slope)
