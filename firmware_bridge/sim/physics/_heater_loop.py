"""One control loop of a temperature controller, in units that each maker's settings map onto."""

import math


class HeaterLoop:
    """`output` runs from 0 to 1. It is a share of `full_w`, or with `square_law` of the voltage.

    `gain_per_k` is output per kelvin of error. An `integral_s` or `rate_k_per_s` of 0 means none.
    """

    def __init__(self, sensor: str, setpoint_k: float, holding_w: float) -> None:
        self.sensor: str | None = sensor
        self.setpoint_k = self.target_k = setpoint_k
        self.rate_k_per_s = 0.0
        self.automatic = True
        self.gain_per_k, self.integral_s, self.derivative_s = 0.2, 20.0, 0.0
        self.manual = 0.0
        self.full_w = 100.0
        self.square_law = False
        self.open_load = False
        self.output = self.integral = holding_w / self.full_w

    @property
    def on(self) -> bool:
        return self.full_w > 0 and (self.automatic or self.manual > 0)

    @property
    def power_w(self) -> float:
        return self.full_w * (self.output**2 if self.square_law else self.output)

    def set_range(self, full_w: float, *, square_law: bool = False) -> None:
        """Change the full power, to 0 for off. The power delivered carries over where it can."""

        def carried(output: float) -> float:
            watts = self.full_w * (output**2 if self.square_law else output)
            share = min(watts / full_w, 1.0) if full_w else 0.0
            return math.sqrt(share) if square_law else share

        self.output, self.integral = carried(self.output), carried(self.integral)
        self.full_w, self.square_law = full_w, square_law

    def aim(self, target_k: float) -> None:
        self.target_k = target_k
        if not self.rate_k_per_s:
            self.setpoint_k = target_k

    def step(self, dt: float, sensed_k: float, unheated_k: float, k_per_w: float) -> None:
        """Set the output for a step that ends with the sensor at `unheated_k + k_per_w * power`.

        Solving for the end of the step (backward Euler) keeps long steps stable.
        """
        if gap := self.target_k - self.setpoint_k:
            reach = self.rate_k_per_s * dt
            arrived = not reach or abs(gap) <= reach
            self.setpoint_k = (
                self.target_k if arrived else self.setpoint_k + math.copysign(reach, gap)
            )
        if not self.full_w:
            return
        if not self.automatic:
            self.output = self.integral = self.manual
            return
        gain = self.gain_per_k
        summing = gain * dt / self.integral_s if self.integral_s else 0.0
        damping = gain * self.derivative_s / dt
        demand = (gain + summing) * (self.setpoint_k - unheated_k) + self.integral + self.manual
        demand -= damping * (unheated_k - sensed_k)
        feedback = (gain + summing + damping) * k_per_w * self.full_w
        if demand <= 0:
            output = 0.0
        elif self.square_law:
            output = 2 * demand / (1 + math.sqrt(1 + 4 * demand * feedback))
        else:
            output = demand / (1 + feedback)
        self.output = min(output, 1.0)
        if 0 < output < 1:
            error = self.setpoint_k - unheated_k - k_per_w * self.power_w
            self.integral = min(max(self.integral + summing * error, 0.0), 1.0)
