"""Synthetic transistors with known parameters, from Fleury (2009) and Bakhtiar (1999)."""

import numpy as np

from cell.extract import Curve, Sample, find_method

UT = 0.025852
GATE_A = np.arange(151) * 0.01
GATE_B = np.linspace(-1.5, 1.5, 61)


def run(name, data, **settings):
    found = find_method(name)
    return found(data, found.settings(**settings))


def current_a(vg=GATE_A, vth=0.45, vd=0.01, rsd=110.0):
    """Fleury's device A: W/L = 25, in the linear region."""
    u = 1.35 * UT * np.logaddexp(0, (vg - vth) / (1.35 * UT))
    return vd / ((1 + 0.3 * u + 0.2 * u**2) / (6e-3 * u) + rsd)


def current_f2(vg, vd, gain, vth=0.8, theta=0.05, n=1.3):
    """Bakhtiar's fixture F2 with no series resistance; it holds in every region."""
    a, b = (2 * n * UT * np.logaddexp(0, x / (2 * n * UT)) for x in (vg - vth, vg - vth - n * vd))
    return gain * (a**2 - b**2) / (2 * n * (1 + theta * (a + b) / 2))


def curve(vg, current, vd=0.01, vb=0.0, compliance=None, **columns):
    return Curve("transfer", {"vg": vg, "id": current, **columns}, {"vd": vd, "vb": vb}, compliance)


def device(*curves, polarity="n", width=1e-6, length=4e-8, temperature=300.0, **more):
    """A sample of curves that are written as for nMOS."""
    signed = tuple(c.mirrored() if polarity == "p" else c for c in curves)
    return Sample(signed, polarity, width, length, temperature, **more)


def device_a(polarity="n", noise=0.0, rng=None, **model):
    current = current_a(**model)
    if noise:
        current = current * (1 + noise * rng.standard_normal(len(current)))
    return device(curve(GATE_A.copy(), current), polarity=polarity)


def device_b(length, polarity="n", vg=GATE_B, noise=0.0, rng=None, d=None, **more):
    """Fleury's device B: 100 um^2 of gate, Leff = L - 10 nm, with an inner fringe."""
    width = 1e-10 / length
    on = 1 / (1 + np.exp(-(vg - 0.45) / (1.35 * UT)))
    fringe = 2.4e-10 * (1 - on) / (1 + np.exp(-(vg + 0.55) / 0.05))
    c = width * (0.0157 * (length - 1e-8) * on + 5e-10 + fringe)
    if noise:
        c = c + noise * rng.standard_normal(len(c))
    columns = {"vg": vg, "c": c} | ({} if d is None else {"d": d + 0 * vg})
    return device(Curve("cgc", columns), polarity=polarity, width=width, length=length, **more)


def coverage(estimates, truth):
    """The share of estimates that lie within two sigma of the truth."""
    return np.mean([abs(found.value - truth) < 2 * found.sigma for found in estimates])
