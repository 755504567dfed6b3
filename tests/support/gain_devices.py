"""Closed-form transistors from the literature, for the current-model and geometry methods."""

from dataclasses import replace

import numpy as np

from cell.extract import Curve, Sample, find_method

K_OVER_Q = 8.617333262e-5


def run(name, data, **settings):
    found = find_method(name)
    return found(data, found.settings(**settings))


def values(name, data, **settings):
    found = run(name, data, **settings)
    return {key: estimate.value or estimate.reason for key, estimate in found.items()}


def refusal(name, data, **settings):
    """The reason of a method that must give no number at all."""
    found = list(run(name, data, **settings).values())
    assert [estimate.value for estimate in found] == [None] * len(found)
    return found[0].reason


def chained(sample, name, **settings):
    return replace(sample, known={**sample.known, **run(name, sample, **settings)})


def coverage(estimates, truth):
    """The share of estimates that lie within two sigma of the truth."""
    return np.mean([abs(found.value - truth) < 2 * found.sigma for found in estimates])


def softplus(x, scale):
    return scale * np.logaddexp(0, x / scale)


def device(vg, current, vd, *, noise=0.0, seed=0, polarity="n", **facts):
    current = current * (1 + noise * np.random.default_rng(seed).standard_normal(len(vg)))
    curve = Curve("transfer", {"vg": vg, "id": current}, {"vd": vd})
    return Sample((curve.mirrored() if polarity == "p" else curve,), polarity, **facts)


def fleury(*, vth=0.45, beta=6e-3, theta1=0.3, theta2=0.2, rsd=110.0, lam=0.0, top=1.5, **rest):
    """Device A: a 45 nm transistor at 10 mV (Fleury 2009)."""
    vg = np.arange(round(top * 100) + 1) / 100
    u = softplus(vg - vth, 1.35 * K_OVER_Q * 300)
    current = 0.01 / ((1 + theta1 * u + theta2 * u**2) / (beta * u) + rsd + lam * u)
    return device(vg, current, 0.01, **{"temperature_k": 300.0, "width_m": 1e-6, **rest})


def santos(
    *, mu=0.03, vth=0.35, length=9.91e-6, theta=(0.3, 0), rsd=0.0, t=300.0, b=0.0, share=1.0, **rest
):
    """A triple-gate transistor at 50 mV (dos Santos 2010); `share` scales its B^2 term."""
    vg = np.arange(-20, 121) / 100
    v = softplus(vg - vth, K_OVER_Q * t)
    mu = mu / (1 + theta[0] * v + theta[1] * v**2)
    channel = 9.99e-6 / length * 0.01725 * mu * v / (1 + share * (mu * b) ** 2)
    facts = {"width_m": 9.99e-6, "length_m": length, "temperature_k": t, "field_t": b}
    return device(vg, 0.05 / (1 / channel + rsd), 0.05, **{**facts, **rest})
