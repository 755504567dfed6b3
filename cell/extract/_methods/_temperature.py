"""How threshold, mobility and swing follow temperature."""

from collections.abc import Callable, Sequence

import numpy as np
from pydantic import Field

from cell._units import Settings, Tesla
from cell.extract._curve import Sample
from cell.extract._estimate import Estimate, Refusal
from cell.extract._group import SAME_TEMPERATURE_K, require_levels, skipped, table
from cell.extract._method import Estimates, method
from cell.extract._methods._switching import swing
from cell.extract._numeric import fit_line_robustly
from cell.extract._transfer import transfer


class TemperatureSettings(Settings):
    threshold: str | None = Field(
        None, description="An extracted threshold to follow, such as `vth_cc`, not the tangent's."
    )
    mobility: str | None = Field(
        None, description="An extracted parameter to follow, such as `mu0` or `beta`, not gm,max."
    )
    max_field: Tesla = Field(0.1, ge=0, description="Measurements in a higher field are left out.")


@method(
    "temperature-laws",
    parameters={"dvth_dt": "V/K", "mu_exponent": "1", "dss_dt": "V/decade/K"},
    settings=TemperatureSettings,
    curves=("transfer",),
    across="temperatures",
)
def temperature_laws(samples: Sequence[Sample], settings: TemperatureSettings) -> Estimates:
    """Slopes of threshold and swing against temperature, and the mobility's power law.

    Input: a linear transfer curve of one device at each temperature, in zero field. The swing is
    `ss` where that was extracted, and otherwise comes from the curve.

    Equation: Vth = V0 + dvth_dt T; mu is proportional to T^mu_exponent; S = S0 + dss_dt T.
    `dvth_dt` is signed, so it is negative for nMOS and positive for pMOS.

    Window: two or more temperatures; a sigma takes three. The swing leaves its line near 100 K.

    Refuses: too few temperatures with a value, for each parameter on its own.

    Prefer: `mobility = "beta"` from `xi-function` on short devices, where series resistance
    flattens the trend of gm,max.
    """

    def threshold(sample: Sample) -> tuple[float, float]:
        if settings.threshold:
            return _kelvin(sample, settings), sample.value(settings.threshold)
        curve = transfer(sample)
        tangent = curve.inner_peak().intercept - curve.vd / 2
        return _kelvin(sample, settings), sample.sign * tangent

    def mobility(sample: Sample) -> tuple[float, float]:
        if settings.mobility:
            gain = sample.value(settings.mobility)
        else:
            curve = transfer(sample)
            gain = curve.inner_peak().gm / curve.vd
        if gain <= 0:
            raise Refusal("the mobility is not positive")
        return _kelvin(sample, settings), gain

    def subthreshold(sample: Sample) -> tuple[float, float]:
        kelvin = _kelvin(sample, settings)
        known = sample.known if "ss" in sample.known else swing(sample)
        return kelvin, Sample((), known=known).value("ss")

    return {
        "dvth_dt": _trend(samples, threshold),
        "mu_exponent": _trend(samples, mobility, power_law=True),
        "dss_dt": _trend(samples, subthreshold),
    }


def _kelvin(sample: Sample, settings: TemperatureSettings) -> float:
    if abs(sample.field_t) > settings.max_field:
        raise Refusal(f"measured in a field of {sample.field_t:.3g} T")
    if sample.temperature_k is None or sample.temperature_k <= 0:
        raise Refusal("needs the temperature")
    return sample.temperature_k


def _trend(
    samples: Sequence[Sample],
    read: Callable[[Sample], tuple[float, float]],
    *,
    power_law: bool = False,
) -> Estimate:
    try:
        kelvin, value = table(samples, read, least=2)
        require_levels(kelvin, SAME_TEMPERATURE_K, "temperatures", least=2)
        x, y = (np.log(kelvin), np.log(value)) if power_law else (kelvin, value)
        line = fit_line_robustly(x, y, least=2)
    except Refusal as refusal:
        return refusal.estimate
    detail = {"intercept": line.intercept}
    for index, (t, v) in enumerate(zip(kelvin.tolist(), value.tolist(), strict=True)):
        detail |= {f"t_{index}": t, f"y_{index}": v}
    return Estimate(line.slope, line.slope_sigma, flags=skipped(line.count, samples), detail=detail)
