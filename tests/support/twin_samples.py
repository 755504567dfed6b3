"""Noise-free sweeps of the twin's devices, as the samples that extraction methods take."""

import numpy as np

from cell.extract import Curve, Sample
from tests.support.physics import PINS, Desk, device

GATE = np.arange(-20, 151, 2) / 100
CV_GATE = np.arange(-150, 151, 5) / 100


class Part:
    """One twin device. Voltages are written as for nMOS."""

    def __init__(self, kind="mosfet", polarity="n", width=10e-6, length=10e-6, **model):
        spec = device(kind=kind, polarity=polarity, width_m=width, length_m=length, model=model)
        self.desk, self.facts = Desk(spec), (polarity, width, length, 300.0)
        self.sign = 1 if polarity == "n" else -1
        self.truth = self.desk.truth()

    def sample(self, *curves, **more):
        return Sample(curves, *self.facts, **more)

    def transfer(self, vd=0.01, vb=0.0, gate=GATE):
        vg, vd, vb = self.sign * gate, self.sign * vd, self.sign * vb
        self.desk.connect(PINS)
        columns = {"vg": vg, "id": self.desk.transfer(vg, vd, vb)}
        return Curve("transfer", columns, {"vd": vd, "vb": vb})

    def cv(self, kind="cgc", gate=CV_GATE):
        low = {"cgc": ("drain", "source"), "cgb": ("body",)}[kind]
        return Curve(kind, {"vg": self.sign * gate, "c": self.desk.cv(self.sign * gate, low)[0]})

    def junction(self, vg=0.0):
        v = np.arange(0, 91, 2) / 100
        current = [self.desk.amps(self.sign * vg, each) for each in v]
        return Curve("junction", {"v": v, "i": current}, {"vg": self.sign * vg})

    def gummel(self):
        vbe = self.sign * np.arange(40, 81, 2) / 100
        ic, ib = ([self.desk.amps(v, v, at=at) for v in vbe] for at in ("drain", "gate"))
        return Curve("gummel", {"vbe": vbe, "ic": ic, "ib": ib}, {"vcb": 0.0})

    def bjt_output(self, ib):
        vce, ports, rows = self.sign * np.arange(21) / 10, self.desk.ports, []
        for volts in vce:
            self.desk.bias(0, volts)
            ports["gate"].force("current", self.sign * ib, 1.2)
            rows.append((ports["drain"].read(1e12).current_a, ports["gate"].read(1e12).voltage_v))
        ic, vbe = np.transpose(rows)
        return Curve("bjt-output", {"vce": vce, "ic": ic, "vbe": vbe}, {"ib": self.sign * ib})
