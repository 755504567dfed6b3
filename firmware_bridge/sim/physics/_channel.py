"""An inversion layer, from weak inversion to velocity saturation."""

from dataclasses import dataclass
from math import atan, exp, log1p, pi, sqrt, tanh

_PI2_6 = pi * pi / 6


@dataclass(slots=True)
class Channel:
    """Drift and diffusion of the charge Ceff * a * ln(1 + exp((Vgt - n V) / a)), a = n kT/q.

    `gain` is Ceff W / Leff, `transit_v` is v_lim Leff / mu0, and `facing` is the share of the
    channel that lies across the magnetic field.
    """

    gain: float
    mu0: float
    theta1: float
    theta2: float
    ideality: float
    thermal_v: float
    transit_v: float
    early_v: float
    aspect: float
    field_t: float
    facing: float = 1.0

    def mobility(self, overdrive_v: float) -> float:
        return self.mu0 / (1 + (self.theta1 + self.theta2 * overdrive_v) * overdrive_v)

    def current(self, vgt: float, vds: float) -> float:
        """The current for `vds` >= 0, both voltages taken inside the series resistance."""
        ut = self.thermal_v
        slope_v = self.ideality * ut
        x = vgt / slope_v
        source, forward = _charge_and_integral(x)
        if source < 1e-100:
            return 0.0
        drain, reverse = _charge_and_integral(x - vds / ut)
        # The vertical field acts at mid-channel in the linear region, at the source in saturation.
        ratio, drop = drain / source, source - drain
        mobility = self.mobility(slope_v * (source - 0.5 * drop * ratio * ratio))
        if self.field_t:
            bent = magnetoconductance(mobility * self.field_t, self.aspect)
            mobility *= 1 - self.facing * (1 - bent)
        mobility *= 1 + (vds - drop * ut) / self.early_v
        # In saturation 1/Id = 1/I_long + 1/(W Q v_lim); at low Vds the loss is of second order.
        crowding = mobility / self.mu0 * ut * forward / (source * self.transit_v)
        share = 1 - reverse / forward
        long_a = self.gain * mobility * slope_v * ut * (forward - reverse)
        return long_a / sqrt(1 + share * share * crowding * (2 + crowding))


def magnetoconductance(mu_b: float, aspect: float) -> float:
    """G(B)/G(0) of a rectangle with `aspect` = L/W, whose contacts short the Hall field.

    The edges add L/W times `edge`, Lippmann and Kuhrt's conformal-map term, which is 0.543 times
    the squared Hall angle at low field. The tanh joins it to the long bar, which shows no effect.
    """
    squared = mu_b * mu_b
    if squared < 1e-16:
        return 1.0
    x2 = (atan(mu_b) / pi) ** 2
    edge = 2 * x2 / pi * (2 / (0.25 - x2) + 0.4144 + 0.15 * x2)
    return (1 + squared * tanh(edge * aspect / squared)) / (1 + squared)


def _charge_and_integral(x: float) -> tuple[float, float]:
    """ln(1 + e^x) and its integral, the dilogarithm -Li2(-e^x), by its Bernoulli series."""
    u = log1p(exp(-abs(x)))
    u2 = u * u
    tail = u * (1 + u / 4 + u2 * (1 / 36 - u2 * (1 / 3600 - u2 * (1 / 211680 - u2 / 10886400))))
    return (x + u, _PI2_6 + x * x / 2 - tail) if x > 0 else (u, tail)
