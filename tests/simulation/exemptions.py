"""Every harm that the simulation lets pass. docs/fault-simulation.md says why no host can help it.

Each is asked at the moment of the harm, with the twin's words for it.
"""

HOST_NEEDS_S = 70.0
"""To notice a warm coil, also when blind, and to empty it through its switch."""
MOVE_THE_LEADS = ("clamp", "run-down", "panel-zero", ("power-cycle", "magnet"))
_LIFTING_S = 15.0
_TELLING_S = 5.0
_ONE_EXCHANGE_S = 0.1


def supply_left_the_coil(night, harm):
    """The leads moved by themselves, or by a person's hand, under a switch that was warming."""
    return "switch opened on mismatched" in harm and night.within(10.0, *MOVE_THE_LEADS)


def pressed_as_it_heated(night, harm):
    """The leads left between the host's last reading of them and its command to heat."""
    return "heated on mismatched" in harm and night.within(_ONE_EXCHANGE_S, *MOVE_THE_LEADS)


def unseen_loss(night, harm):
    """Both memories say that the coil carries current, and no thermometer said otherwise."""
    told_s = night.checks.loss_told_s
    if told_s is None:
        return False
    if "switch opened on mismatched" in harm:
        return True
    never_found = "false field" in harm and not night.checks.loss_showed
    return ("heated on mismatched" in harm or never_found) and told_s < _TELLING_S


def no_time_to_empty(night, harm):
    """Since the coil grew too warm, no host had it within reach for long enough."""
    return "carried current above" in harm and night.checks.longest_chance_s < HOST_NEEDS_S


def probes_out_of_reach(night, harm):
    """A trouble moved the stage or the field, under probes that the host had no means to lift."""
    if "with the probes in contact" not in harm or "stepped" in harm:
        return False
    checks = night.checks
    held_down = night.setup.manual or night.now() - checks.pads_out_of_reach_s < _LIFTING_S
    return held_down and (checks.field_upset if "field" in harm else checks.stage_upset)


def heated_at_field(night, harm):
    """A pulse of heat took the sample past its limit faster than a field can fall."""
    return "field was above its limit" in harm and night.within(20.0, "heat-pulse")


EXEMPTIONS = (
    supply_left_the_coil,
    pressed_as_it_heated,
    unseen_loss,
    no_time_to_empty,
    probes_out_of_reach,
    heated_at_field,
)
