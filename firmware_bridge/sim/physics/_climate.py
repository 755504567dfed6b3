"""The sample's temperature and field."""

from firmware_bridge.sim.physics._climate_spec import ClimateSpec, CoilSpec, CryostatSpec, PlateSpec
from firmware_bridge.sim.physics._record import Record

__all__ = ["Climate", "ClimateSpec", "CoilSpec", "CryostatSpec", "PlateSpec"]


class Climate:
    temperature_k = 300.0
    field_t = 0.0
    ramping = False
    heater_on = False

    def __init__(self, spec: ClimateSpec, record: Record) -> None:
        self.spec = spec

    def advance(self) -> None:
        """Bring everything up to the clock's present time."""

    def faults(self) -> list[str]:
        return []

    def inject(self, fault: str) -> None:
        raise ValueError(f"this bench has no fault {fault!r}")
