"""What must hold, whatever happens. It is judged on the twin's true state and on the database."""

import asyncio
import json
import math
import re
from collections import Counter

from tests.simulation import limits, product
from tests.simulation.exemptions import EXEMPTIONS, MOVE_THE_LEADS
from tests.simulation.stations import BAND_T, DEVICES, RAMP_DOWN_ABOVE_K
from tests.simulation.world import BrokenError

LOOK_S = 0.5
SAFE_WITHIN_S = 15.0
SAME_WITHIN = {"vth_cc": 3e-3, "leff": 1e-9}
_SOURCES = ("smu", "lcr")
_PADS = (*_SOURCES, "matrix", "prober")
_AT_REST = ("idle", "paused", "fault")
_PRESS_TAKES_S = 0.3
_HELD_S = 4.0
_COOLING_S = 12.0  # the station's wait, which a host that takes over begins anew
_BARS_THE_WAY = {"stall", "clamp", "run-down", "stored-current", "switch-heater"}
_MOVES_THE_STAGE = ("heat-pulse", "sensor-open", "sensor-short", "heater-open", "panel-celsius")
_MOVES_THE_FIELD = ("quench", "quench-unseen", "coil-hot", *MOVE_THE_LEADS)


def require(holds, kind, detail):
    if not holds:
        raise BrokenError(kind, detail)


class Checks:
    def __init__(self, night):
        self._night, self._world, self._bench = night, night.world, night.twin.bench
        self.longest_chance_s = 0.0
        self.pads_out_of_reach_s = -math.inf
        self.loss_told_s = None
        """After an unseen quench, for how long its heat could be read from a thermometer."""
        self.loss_showed = False
        """The switch has since opened onto the empty coil."""
        self.limits = limits.stored(night.twin)
        self.exempted = set()
        self._chance_s = 0.0
        self.emptying = self._left_while_cooling = False
        self._unsafe_s = Counter()
        self._landed = (0, 0.0)
        self._let_pass = set()
        self._harm = None
        self._state = None
        self._telemetry = 0
        self._bench.record.violation = self._judge
        self._world.on_success = lambda who: self.require_safe(f"{who} ends with success")

    # Harm

    def _judge(self, harm):
        # The twin repeats a harm to the probes for as long as they stay down.
        if (touchdown := (harm, self._bench.chuck.touchdowns)) in self._let_pass:
            return
        self.loss_showed |= "switch opened on mismatched" in harm
        for exemption in EXEMPTIONS:
            if exemption(self._night, harm):
                self.exempted.add(exemption.__name__)
                self._world.note(f"exempt as {exemption.__name__}: {harm}")
                if "probes" in harm:
                    self._let_pass.add(touchdown)
                return
        self._harm = self._harm or harm

    def require_no_harm(self):
        self._bench.climate.advance()
        self._bench.chuck.check()
        self._raise_harm()

    def _raise_harm(self):
        if self._harm:
            kind = re.sub(r" \d[\d.]* K", " a limit", self._harm.partition(": ")[0])
            raise BrokenError(kind, self._harm)

    @property
    def stage_upset(self):
        """Since the probes came down, a trouble has taken the stage out of regulation."""
        night, since_s = self._night, self._night.now() - self._landed[1] + LOOK_S
        if night.setup.climate == "plate":
            return night.within(since_s, *(trouble.key for trouble in night.troubles))
        return night.within(since_s + 5.0, *_MOVES_THE_STAGE, ("power-cycle", "thermostat"))

    @property
    def field_upset(self):
        night, since_s = self._night, self._night.now() - self._landed[1] + LOOK_S
        return self.emptying or night.within(since_s + 5.0, *_MOVES_THE_FIELD)

    # The safe state

    def _unsafe(self, paused):
        """What is not in its safe state, each with the instruments that it takes to put it so."""
        night, circuit, climate = self._night, self._bench.circuit, self._bench.climate
        if any(circuit.port("smu", channel).on for channel in range(1, 5)):
            yield "an SMU is on", ("smu",)
        if circuit.meter("lcr").on:
            yield "the C-V bias is on", ("lcr",)
        if circuit.routes:
            yield "the matrix is closed", (*_SOURCES, "matrix")
        if self._bench.chuck.down and not night.setup.manual:
            yield "the probes are down", (*_SOURCES, "prober")
        if climate.plate and climate.heater_on and not paused:
            yield "the plate's heater is on", ("supply",)
        magnet = climate.magnet
        if magnet and magnet.coil.driven and magnet.slope_a_per_s * magnet.lead_a > 0:
            yield "the field is rising", ("magnet",)

    def require_safe(self, when, paused=False):
        for what, _ in self._unsafe(paused):
            raise BrokenError("success is reported unconfirmed", f"{what} as {when}")

    def look(self, status):
        """Called every `LOOK_S`, with the daemon's status if one answers."""
        world, state = self._world, status["state"] if status else None
        self.require_no_harm()
        if self._bench.chuck.touchdowns != self._landed[0]:
            self._landed = self._bench.chuck.touchdowns, self._night.now()
        if not all(world.reachable(name) for name in _PADS):
            self.pads_out_of_reach_s = self._night.now()
        recovering = status is not None and status["activity"] == "recovering"
        if state in ("idle", "paused") and state != self._state and not recovering:
            self.require_safe(f"the state becomes {state}", state == "paused")
        self._state = state if not recovering else self._state
        resting = state in (*_AT_REST, None) or world.ending or recovering
        warm_on_purpose = not world.ending and (state == "paused" or recovering)
        found = self._unsafe(warm_on_purpose) if resting else ()
        self._unsafe_s = Counter(
            {
                what: self._unsafe_s[what] + LOOK_S
                for what, needed in found
                if all(map(world.reachable, needed))
            }
        )
        for what, seconds in self._unsafe_s.items():
            require(seconds <= SAFE_WITHIN_S, "the safe state does not follow", what)
        before, self.limits = self.limits, limits.stored(self._night.twin)
        for name, limit in self.limits.items():
            raised = f"{name}, from {before[name]:g} to {limit:g}"
            require(limit <= before[name] * 1.001, "a stored limit is loosened", raised)
        if self._night.magnet:
            self._count_chance(status)
            self._count_telling()

    @property
    def pending(self):
        """The cell is at rest, and not yet safe."""
        return bool(self._unsafe_s)

    def struck(self):
        """A new trouble gives the host its time anew."""
        self._unsafe_s.clear()
        self._chance_s = 0.0
        if self._night.magnet:
            self._note_leads(self._night.magnet)  # they may be empty by the next look

    # The magnet

    def _count_chance(self, status):
        """For how long on end a host could have been emptying a coil that is too warm."""
        world, magnet = self._world, self._night.magnet
        coil = magnet.coil
        self._note_leads(magnet)
        if abs(coil.field_t) <= BAND_T:
            self.emptying, self.longest_chance_s, self._chance_s = False, 0.0, 0.0
            return
        self.emptying |= status is not None and status["activity"] == "ramping down"
        possible = (
            coil.temperature_k > RAMP_DOWN_ABOVE_K
            and world.reachable("magnet")
            and not _BARS_THE_WAY & coil.faults.keys()
            and (coil.driven or self._switch_can_open(magnet))
        )
        self._chance_s = self._chance_s + LOOK_S if possible else 0.0
        self.longest_chance_s = max(self.longest_chance_s, self._chance_s)

    def _switch_can_open(self, magnet):
        """The supply knows the coil's current, and is not too hot to raise its leads to that."""
        refuses = self._world.lasting["supply-warning"] and not magnet.matched
        remembers = abs(magnet.stored_a - magnet.coil.current_a) < 0.05
        return remembers and not (refuses or self._left_while_cooling)

    def _note_leads(self, magnet):
        """Whether a trouble took the leads away before anyone could know the switch to be cold."""
        if magnet.coil.driven:
            self._left_while_cooling = False
        if not magnet.heater_on and magnet.since_switched_s < _COOLING_S and magnet.lead_a:
            self._left_while_cooling |= self._night.within(_COOLING_S, *MOVE_THE_LEADS)

    def before_unseen_quench(self):
        coil = self._night.magnet.coil
        if coil.current_a and not coil.driven:
            self.loss_told_s = 0.0

    def _count_telling(self):
        night, world = self._night, self._world
        if self.loss_told_s is not None and night.setup.thermometer:
            hot = night.magnet.coil.temperature_k > 2 * RAMP_DOWN_ABOVE_K
            blind = night.within(LOOK_S, "coil-sensor-open", "panel-celsius", "hiccup", "freeze")
            watched = world.reachable("thermostat") and not blind
            self.loss_told_s += LOOK_S * (hot and watched)

    @property
    def coil_in_danger(self):
        magnet = self._night.magnet
        return magnet and "coil-hot" in magnet.coil.faults and abs(magnet.coil.field_t) > 0.1

    async def press_zero(self):
        """A person presses "go to zero", and once more if a command on its way has undone that."""
        night, magnet = self._night, self._night.magnet
        for _ in range(2):
            night.twin.inject("panel-zero")
            await asyncio.sleep(_PRESS_TAKES_S)
            if magnet.ramping and not magnet.target_a:
                break
        else:
            return
        pressed_s, lowest_a, still_s = night.now(), math.inf, 0.0
        stoppers = ("panel-hold", "stall", "switch-heater", ("power-cycle", "magnet"))
        while magnet.coil.driven and abs(magnet.coil.field_t) > BAND_T:
            if night.within(night.now() - pressed_s, *stoppers):
                return
            still_s = 0.0 if abs(magnet.lead_a) < lowest_a else still_s + LOOK_S
            lowest_a = min(lowest_a, abs(magnet.lead_a))
            held = f"at {magnet.coil.field_t:.2f} T"
            require(still_s < _HELD_S, "a person's ramp to zero is held", held)
            await asyncio.sleep(LOOK_S)

    # The records

    def note_telemetry(self):
        count = self._world.rows("SELECT count(*) AS rows FROM telemetry")[0]["rows"]
        require(count >= self._telemetry, "history is erased", f"{count} of {self._telemetry} rows")
        self._telemetry = count

    def records(self, undisturbed, *, whole):
        """Check what is stored and published, and return the final results by step."""
        night, world = self._night, self._world
        every = world.rows("SELECT * FROM attempts ORDER BY number")
        finals = [result for result in every if result["final"]]
        steps = Counter(result["step"] for result in finals)
        require(set(steps.values()) <= {1}, "a device has two final results", steps)
        state = night.run_state()
        require(len(steps) == DEVICES or state != "completed", "a result is lost", steps)
        require(state == "aborted" or not night.operator.aborted, "an aborted run went on", state)
        for result in finals:
            result["values"] = {k: p["value"] for k, p in json.loads(result["parameters"]).items()}
            self._result(result, undisturbed)
        self._raise_harm()
        if night.setup.mqtt and whole:
            heard = list(dict.fromkeys(world.broker.received))
            stored = [result["id"] for result in every]
            in_order = [id for id in heard if id in stored] == stored
            require(in_order, "not published", "a result is missing, or out of order")
            events = world.rows("SELECT id FROM events WHERE code != 'stopped'")
            require({row["id"] for row in events} <= set(heard), "not published", "an event")
        return {result["step"]: result["values"] for result in finals}

    def _result(self, result, undisturbed):
        values, verdict = dict(result["values"]), result["verdict"]
        true_t = values.pop("true_field", None)
        if verdict == "invalid":
            return
        if true_t is not None and abs(true_t - (result["field_t"] or 0.0)) > 2 * BAND_T:
            claim = f"{result['id']} says {result['field_t']} T at {true_t:.3f} T"
            if result["id"] not in product.flagged(self._world.database):
                self._judge(f"a result claims a false field: {claim}")
            return
        defect = self._bench.wafer.part((result["die_x"], result["die_y"]), result["device"]).defect
        if verdict == "fail":
            sound = defect is None and not self._night.within(math.inf, "bad-contact")
            require(not sound, "a sound device fails", result["reason"])
            return
        require(defect is None, "a defect passes", defect)
        for name, value in values.items() if undisturbed else ():
            expected = undisturbed[result["step"]][name]
            allowed = SAME_WITHIN.get(name, 0.2 * abs(expected))
            wrong = f"{name} is {value:.4g}, not {expected:.4g}"
            require(abs(value - expected) <= allowed, "a wrong number passes", wrong)
