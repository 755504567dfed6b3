"""Gate-to-channel capacitance from ngspice's BSIM4, a model that shares no code with ours."""

import subprocess

import numpy as np

from cell.extract import Curve, Sample
from harness import program

WIDTH_M = 10e-6
FREQUENCY_HZ = 1e6


def simulate_cgc(folder, polarity, card, lengths, reach):
    """One sample per length, swept over +-`reach` volts in 50 mV steps.

    Every bias point is a transistor of its own, so a single AC analysis gives all the curves.
    """
    gates = np.linspace(-reach, reach, round(reach / 0.025) + 1)
    sign = 1 if polarity == "n" else -1
    values = " ".join(f"{key}={sign * v if key == 'vth0' else v}" for key, v in card.items())
    deck = ["cgc", f".model dut {polarity}mos level=54 version=4.8 {values}"]
    deck += [f"vg{j} g{j} 0 dc {vg:.4f} ac 1" for j, vg in enumerate(gates)]
    for k, length in enumerate(lengths):
        for j in range(len(gates)):
            low = f"c{k}x{j}"
            deck += [f"m{low} {low} g{j} {low} 0 dut w={WIDTH_M} l={length}", f"v{low} {low} 0 0"]
    deck += [".control", f"ac lin 1 {FREQUENCY_HZ} {FREQUENCY_HZ}", "print all", "quit", ".endc"]
    (folder / "cgc.cir").write_text("\n".join([*deck, ".end", ""]))
    command = [program("ngspice"), "-b", "-n", "cgc.cir"]
    printed = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
    pairs = (line.split(" = ") for line in printed.splitlines() if "#branch = " in line)
    quadrature = {name: float(value.split(",")[1]) for name, value in pairs}
    samples = []
    for k, length in enumerate(lengths):
        current = np.array([quadrature[f"vc{k}x{j}#branch"] for j in range(len(gates))])
        curve = Curve("cgc", {"vg": gates, "c": current / (2 * np.pi * FREQUENCY_HZ)})
        samples.append(Sample((curve,), polarity, WIDTH_M, length, 300.15))
    return samples
