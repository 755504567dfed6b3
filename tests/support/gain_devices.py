"""Closed-form transistors from the literature, for the current-model and geometry methods."""

from dataclasses import replace

import numpy as np

from cell.extract import Curve, Estimate, Sample, find_method
from cell.formats import read
from cell.formats._names import Hints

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


def bakhtiar(length, width=25e-6, *, rsd=None, mu=0.042, dl=104e-9, dw=253e-9, n=None, **rest):
    """A 0.6 um process at 50 mV (Bakhtiar 1999). With a body factor `n` it turns on smoothly."""
    vg = np.arange(-6, 101) / 20
    over = vg - 0.8
    gain = mu * 2.4665e-3 * (width - dw) / (length - dl)
    rsd = 51.9 * 25e-6 / width if rsd is None else rsd
    current = gain * 0.05 * over.clip(0) / (1 + (0.05 + gain * rsd) * over.clip(0))
    for _ in range(60 if n else 0):
        x = over - current * rsd / 2
        a, b = (softplus(v, 2 * n * K_OVER_Q * 300) for v in (x, x - n * (0.05 - current * rsd)))
        current = 0.7 * current + 0.3 * gain * (a**2 - b**2) / (2 * n * (1 + 0.025 * (a + b)))
    return device(vg, current, 0.05, width_m=width, length_m=length, **rest)


def knowing(sample=None, **known):
    known = {key: x if isinstance(x, Estimate) else Estimate(x) for key, x in known.items()}
    return replace(sample or Sample(()), known=known)


def ihp(measured, pattern):
    """The matching files of IHP's 130 nm process, shortest device first."""
    records = [read(path, Hints()) for path in sorted((measured / "ihp-sg13g2").glob(pattern))]
    samples = [
        Sample(r.curves, r.polarity, r.width_m, r.length_m, r.temperature_k) for r in records
    ]
    return sorted(samples, key=lambda sample: sample.length_m)
