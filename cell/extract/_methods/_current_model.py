"""Fits of Id = beta Vd Vgt / (1 + theta1 Vgt + theta2 Vgt^2) to one linear sweep.

Each threshold includes Vd/2, and each theta1 includes beta Rsd.
"""

import numpy as np
from pydantic import Field

from cell._units import Number, Volts
from cell.extract._curve import Array, Sample
from cell.extract._estimate import Refusal
from cell.extract._inversion import Mask, Window, WindowSettings, regress, strong_window, window
from cell.extract._method import Estimates, method

_SETTLED_V = 1e-8
_UNSETTLED = "the iteration does not converge; move the window or integrate longer"
_LEAST_PART = 5
_MOST_BETA_SIGMA = 0.15
_MOST_MISFIT = 0.02
_MOST_SHIFT_V = 0.3


def _named(suffix: str) -> dict[str, str]:
    units = {"vth": "V", "beta": "A/V^2", "theta1": "1/V", "theta2": "1/V^2"}
    return {f"{name}_{suffix}": unit for name, unit in units.items()}


_XI = {"vth_xi": "V", "beta": "A/V^2", "theta1": "1/V", "theta2": "1/V^2"}


@method("xi-function", parameters=_XI, curves=("transfer",))
def xi_function(sample: Sample, settings: WindowSettings) -> Estimates:
    """Threshold, gain and mobility degradation, free of series resistance (Fleury).

    Input: a linear transfer curve with a relative noise of about 1e-4 or less.

    Equation: xi = gm/Id^2 = (1/Vgt^2 - theta2)/(beta Vd). It is regressed on 1/x^2 and 1/x^3, with
    x = Vg less a trial threshold, and the threshold is moved until the cubic term vanishes. Then
    beta Vd/Id - 1/Vgt = theta1 + theta2 Vgt. Vth includes Vd/2, and theta1 includes beta Rsd.

    Window: `start` to `stop` above the gm-peak threshold. Starting below 0.25 V biases Vth low.
    Sigmas cover the noise, and not the choice of window.

    Refuses: under 8 points; a start within 3.5 kT/q of threshold; gm not positive; compliance; a
    second channel; no convergence; a model that misses the curve; noise that leaves beta uncertain
    by 15 %.

    Prefer: `mclarty` on a noisy curve, where it scatters about half as much.
    """
    w = window(sample, settings)
    xi, vth = w.gm / w.id**2, np.full((len(w.id), 1), w.seed)
    for _ in range(30):
        x = w.overdrive(vth)
        _, square, cube = regress(xi, x**-2, x**-3)
        if (square <= 0).any():
            break
        error = -cube / (2 * square)
        vth = vth - error
        if np.abs(error).max() < _SETTLED_V:
            return _results(_XI, w, vth, 1 / (square * w.vd))
    raise Refusal(_UNSETTLED)


class SplitSettings(WindowSettings):
    split: Volts | None = Field(
        None,
        description="Y is fitted below this overdrive and the thetas above it, each on at least 5 "
        "points. By default 4/11 of the way up the window; at `stop`, both use the whole window.",
    )


class StraightSettings(WindowSettings):
    max_bias: Number = Field(
        0.2, gt=0, description="Largest relative error that a curved Y may cause in beta."
    )


class YSettings(StraightSettings, SplitSettings):
    pass


@method(
    "y-function",
    parameters=_named("y"),
    curves=("transfer",),
    aliases=("vth-y-function", "mu-y-function"),
)
def y_function(sample: Sample, settings: YSettings) -> Estimates:
    """Threshold and gain from the straight line of Id/sqrt(gm) (Ghibaudo).

    Input: a linear transfer curve.

    Equation: Y = Id/sqrt(gm) = sqrt(beta Vd) (Vg - Vth), whatever theta1 and Rsd. Vth includes
    Vd/2. For a mobility, pass `beta_y` to `mobility-low-field`.

    Window: Y from `start` to `split` above the gm-peak threshold, the thetas from there to `stop`.

    Refuses: as `xi-function`; a window that starts before the gm peak and within 0.2 V of
    threshold; a Y so curved that beta is `max_bias` off that of `mclarty`. Above 3 % it is flagged.

    Prefer: `xi-function` below the 250 nm node, where theta2 bends Y and inflates beta.
    """
    w = strong_window(sample, settings)
    lower, upper = _parts(w, settings)
    vth, beta = _line(w, w.id / np.sqrt(w.gm), lower)
    return _results(_named("y"), checked_straight(w, beta, settings), vth, beta, upper)


def checked_straight(w: Window, beta: Array, settings: StraightSettings) -> Window:
    """Hold a first-order fit's beta against McLarty's, which is free of theta2."""
    try:
        bias = w.estimate(np.abs(beta / _pole(w)[1] - 1))
    except Refusal:
        return w.flagged("the curvature of Y could not be checked")
    share, doubt = bias.value or 0.0, 2 * (bias.sigma or 0.0)
    warning = f"Y is curved, so beta is off by about {100 * share:.0f} %"
    if share > max(doubt, settings.max_bias):
        raise Refusal(f"{warning}; use xi-function")
    return w.flagged(warning) if share > max(doubt, 0.03) else w


@method("y-function-iterative", parameters=_named("yi"), curves=("transfer",))
def y_function_iterative(sample: Sample, settings: SplitSettings) -> Estimates:
    """The Y function, straightened by theta2 until the threshold settles (Mourrain).

    Input: a linear transfer curve.

    Equation: Y sqrt(1 - theta2 Vgt^2) = sqrt(beta Vd) (Vg - Vth), with theta2 from the last pass.

    Window: as `y-function`. The result is sensitive to it.

    Refuses: as `xi-function`; also where theta2 Vgt^2 reaches 1.

    Prefer: `xi-function`, which settles in a few passes and scatters less.
    """
    w = window(sample, settings)
    lower, upper = _parts(w, settings)
    y = w.id / np.sqrt(w.gm)
    vth, beta = _line(w, y, lower)
    for _ in range(300):
        straighten = 1 - _thetas(w, vth, beta, upper)[1] * w.overdrive(vth) ** 2
        if straighten[:, lower].min() <= 0:
            raise Refusal("theta2 Vgt^2 reaches 1 in the window; lower `split`")
        last, (vth, beta) = vth, _line(w, y * np.sqrt(straighten), lower)
        if np.abs(vth - last).max() < 10 * _SETTLED_V:
            return _results(_named("yi"), w, vth, beta, upper)
    raise Refusal(_UNSETTLED)


@method("y-phi", parameters=_named("phi"), curves=("transfer",))
def y_phi(sample: Sample, settings: WindowSettings) -> Estimates:
    """The Y function, straightened by a search for one constant (Tanaka).

    Input: a quiet linear transfer curve.

    Equation: F = 1/sqrt(1/Y^2 + Phi) = sqrt(beta Vd) (Vg - Vth), for the Phi that makes F
    straightest.

    Window: `start` to `stop` above the gm-peak threshold.

    Refuses: as `xi-function`.

    Prefer: `xi-function` for automatic test; this one scatters more.
    """
    w = window(sample, settings)
    xi, phi = w.gm / w.id**2, np.zeros((len(w.id), 1))
    least = xi.min(axis=1, keepdims=True)
    for _ in range(50):
        f = (xi + phi) ** -0.5
        # Regressing Vg on F, not F on Vg, makes the residual proportional to 1 - R^2.
        _, slope, change = regress(w.vg, f, -(f**3) / 2)
        step = np.maximum(change / slope, -(phi + least) / 2)
        phi = phi + step
        if np.abs(step / least).max() < 1e-9:
            return _results(_named("phi"), w, *_line(w, (xi + phi) ** -0.5))
    raise Refusal(_UNSETTLED)


class McLartySettings(WindowSettings):
    differentiate: bool = Field(
        False, description="Take the second derivative as published; needs noise below 1e-5."
    )


@method("mclarty", parameters=_named("mclarty"), curves=("transfer",), aliases=("mu-mclarty",))
def mclarty(sample: Sample, settings: McLartySettings) -> Estimates:
    """Threshold and gain from the curvature of 1/Id, free of both thetas (McLarty).

    Input: a linear transfer curve.

    Equation: (d2(1/Id)/dVg2)^(-1/3) = (beta Vd/2)^(1/3) (Vg - Vth). Noise ruins that derivative, so
    by default its integral is fitted: 1/Id = a + b Vg + 1/(beta Vd Vgt). For a mobility, pass
    `beta_mclarty` to `mobility-low-field`.

    Window: `start` to `stop` above the gm-peak threshold.

    Refuses: as `xi-function`; also a second derivative that is not positive.

    Prefer: `xi-function` to compare with published series resistances and mobilities.
    """
    w = window(sample, settings)
    if not settings.differentiate:
        return _results(_named("mclarty"), w, *_pole(w))
    bend = 2 * np.diff(np.diff(1 / w.id) / np.diff(w.vg)) / (w.vg[2:] - w.vg[:-2])
    if bend.min() <= 0:
        raise Refusal("the second derivative of 1/Id is not positive; turn `differentiate` off")
    offset, slope = regress(bend ** (-1 / 3), w.vg[1:-1])
    return _results(_named("mclarty"), w, -offset / slope, 2 * slope**3 / w.vd)


def _pole(w: Window) -> tuple[Array, Array]:
    """Vth and beta of 1/Id = a + b Vg + 1/(beta Vd Vgt), by Gauss-Newton steps in Vth."""
    vth = np.full((len(w.id), 1), w.seed)
    for _ in range(30):
        x = w.overdrive(vth)
        _, _, pole, shift = regress(1 / w.id, x, 1 / x, x**-2)
        # From a trial threshold that is far too low, `pole` comes out with the wrong sign.
        step = np.clip(shift / np.abs(pole), -0.1, 0.1)
        vth = vth + step
        if np.abs(step).max() < _SETTLED_V:
            return vth, 1 / (pole * w.vd)
    raise Refusal(_UNSETTLED)


def _parts(w: Window, settings: SplitSettings) -> tuple[Mask, Mask]:
    split = settings.split or settings.start + (settings.stop - settings.start) * 4 / 11
    lower = w.vg <= w.seed + split + 1e-9
    upper = ~lower if split < settings.stop else lower
    lower[:_LEAST_PART] = upper[-_LEAST_PART:] = True
    return lower, upper


def _line(w: Window, y: Array, where: Mask | None = None) -> tuple[Array, Array]:
    """Vth and beta of y = sqrt(beta Vd) (Vg - Vth)."""
    offset, slope = regress(y, w.vg, where=where)
    if (slope <= 0).any():
        raise Refusal("Y falls as the gate voltage rises")
    return -offset / slope, slope**2 / w.vd


def _thetas(w: Window, vth: Array, beta: Array, where: Mask | None) -> list[Array]:
    x = w.overdrive(vth)
    return regress(beta * w.vd / w.id - 1 / x, x, where=where)


def _results(
    names: dict[str, str], w: Window, vth: Array, beta: Array, where: Mask | None = None
) -> Estimates:
    """Close a fit with the thetas, and refuse one that noise or a wrong model has set."""
    theta1, theta2 = _thetas(w, vth, beta, where)
    gain = w.estimate(beta)
    doubt = (gain.sigma or 0.0) / abs(float(beta[0, 0]))
    if doubt > _MOST_BETA_SIGMA:
        raise Refusal(
            f"noise leaves beta uncertain by {100 * doubt:.0f} %; integrate longer or sweep further"
        )
    x = w.overdrive(vth)
    misfit = (beta * w.vd * x / (1 + theta1 * x + theta2 * x**2) / w.id - 1)[0]
    astray = beta[0, 0] <= 0 or abs(vth[0, 0] - w.seed) > max(_MOST_SHIFT_V, x[0, 0] / 2)
    if astray or not np.abs(misfit).max() < _MOST_MISFIT + 4 * w.noise:
        raise Refusal("the curve does not follow the strong-inversion model over this window")
    found = w.estimate(vth, w.sign), gain, w.estimate(theta1), w.estimate(theta2)
    return dict(zip(names, found, strict=True))
