"""The figures of the twin's cryostat, hot plate and magnet. All values are SI."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class CryostatSpec:
    """Heat capacity and cooling are the chuck's at 300 K; both fall as it gets colder.

    `coil_input` is the controller's input that the coil's thermometer is wired to.
    """

    start_k: float = 300.0
    base_k: float = 4.0
    max_temperature_k: float = 420.0
    max_rate_k_per_s: float = 0.5
    heat_capacity_j_per_k: float = 60.0
    cooling_w: float = 15.0
    sensor_lag_s: float = 1.0
    sensor_noise_k: float = 0.002
    coil_input: str = "D"


@dataclass(frozen=True, kw_only=True)
class PlateSpec:
    """The time constant is `heat_capacity_j_per_k / loss_w_per_k`."""

    resistance_ohm: float = 8.0
    heat_capacity_j_per_k: float = 30.0
    loss_w_per_k: float = 0.2
    dead_time_s: float = 0.5
    sensor_lag_s: float = 1.0
    sensor_noise_k: float = 0.003
    ambient_k: float = 295.0
    max_temperature_k: float = 475.0


@dataclass(frozen=True, kw_only=True)
class CoilSpec:
    """`rates` holds (up to T, T/s) and `field_limits` (up to K, T), both ascending.

    Above the last of `field_limits` no field is allowed; with none, any rated field is.
    `switch_lag_s` is the switch's thermal time constant: it takes 1.2 of that to change over.
    """

    max_field_t: float = 11.0
    tesla_per_ampere: float = 0.125
    inductance_h: float = 10.0
    lead_resistance_ohm: float = 0.005
    voltage_limit_v: float = 5.0
    rates: tuple[tuple[float, float], ...] = ((6.0, 1.0 / 60), (9.0, 0.6 / 60), (11.0, 0.4 / 60))
    field_limits: tuple[tuple[float, float], ...] = ()
    has_switch: bool = False
    switch_lag_s: float = 8.0
    base_k: float = 4.2
    quench_k: float = 6.5


@dataclass(frozen=True, kw_only=True)
class ClimateSpec:
    """`lift_above_k` is the change of temperature that harms a pad under a probe."""

    cryostat: CryostatSpec | None = None
    plate: PlateSpec | None = None
    coil: CoilSpec | None = None
    lift_above_k: float = 5.0
    lift_for_field: bool = False
