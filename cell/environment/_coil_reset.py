"""What an operator's reset does to the magnet: clear a quench, lift a clamp, settle a dispute."""

from cell._errors import UnavailableError
from cell.environment._coil import Coil
from cell.environment._coil_record import Entry
from firmware_bridge import InstrumentError
from firmware_bridge.roles import Activity, MagnetReading


async def reset_coil(coil: Coil, persistent_field_t: float | None) -> None:
    try:
        async with coil.lock:
            await _reset(coil, persistent_field_t)
    except (InstrumentError, OSError) as error:
        raise UnavailableError(str(error)) from error


async def _reset(coil: Coil, persistent_field_t: float | None) -> None:
    reading, record, thermometer = await coil.look(), coil.record, coil.thermometer
    if (reading.quenched or coil.unseen_quench) and thermometer and thermometer.too_warm:
        raise UnavailableError(
            f"the coil has not cooled since its quench: {thermometer.describe()}"
        )
    vouched = None if persistent_field_t is None else _vouch(coil, reading, persistent_field_t)
    if vouched:
        _refuse_a_slip(coil, vouched.current_a)
    if reading.quenched and coil.settings.switch:
        await record.save(Entry(state="driven" if reading.heater_on else "persistent"))
    if reading.quenched or reading.activity is Activity.CLAMPED:
        await coil.magnet.reset()
    if vouched:
        entry = record.entry
        if entry.confirmed and record.same(entry.current_a, vouched.current_a):
            # The figure may be out of the log, so it confirms nothing.
            vouched = vouched.model_copy(update={"confirmed": entry.confirmed})
        elif entry.confirmed:
            coil.alerts.field_lost(entry.confirmed)
        await record.save(vouched)
        record.note(switch_may_be_warm=bool(reading.heater_on))
    coil.unseen_quench = None
    coil.checks.forget_rest()


def _refuse_a_slip(coil: Coil, claimed_a: float) -> None:
    """Both memories may be wrong, as after a warm-up, and so may a figure that was typed."""
    recorded_a = coil.current_a
    if recorded_a is not None and not coil.record.same(claimed_a, recorded_a):
        coil.record.lose_track()
        raise UnavailableError(
            f"the cell and the supply agree on {recorded_a * coil.settings.tesla_per_ampere:.4f} "
            "T, so the field is now in dispute; if you are sure of yours, give it once more"
        )


def _vouch(coil: Coil, reading: MagnetReading, field_t: float) -> Entry:
    settings = coil.settings
    if settings.switch is None:
        raise UnavailableError("this magnet has no switch; reset without giving a field")
    if not abs(field_t) <= settings.maximum:
        raise UnavailableError(f"{field_t:g} T is beyond the magnet's {settings.maximum:g} T")
    current_a = field_t / settings.tesla_per_ampere
    if reading.heater_on and not coil.record.same(current_a, reading.lead_a):
        raise UnavailableError(
            f"the switch heater is on with the leads at {reading.lead_a:.3f} A, not "
            f"{current_a:.3f} A; match them at the supply's panel first"
        )
    return Entry(
        state="persistent",
        current_a=current_a,
        confirmed=coil.clock.timestamp(),
        vouched=True,
        overruled_a=reading.stored_a,
    )
