"""Names that stand for a MOSFET's terminals, so that one wiring serves bipolars and diodes too."""

BASE, COLLECTOR, EMITTER = "gate", "drain", "source"
ANODE, CATHODE = "drain", "source"
ALIASES = {
    "base": BASE,
    "collector": COLLECTOR,
    "emitter": EMITTER,
    "anode": ANODE,
    "cathode": CATHODE,
    "back_gate": "body",
}
