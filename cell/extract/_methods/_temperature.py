"""How threshold, mobility and swing follow temperature."""

from collections.abc import Callable, Sequence

from pydantic import Field

from cell._units import Settings, Tesla
from cell.extract._curve import Sample
from cell.extract._estimate import Estimate, Refusal
from cell.extract._group import fit_against_temperature, numbered, slope_of
from cell.extract._method import Estimates, method
from cell.extract._methods._switching import swing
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

    def threshold(sample: Sample) -> float:
        if settings.threshold:
            return sample.value(settings.threshold)
        return sample.sign * transfer(sample).tangent_threshold()

    def mobility(sample: Sample) -> float:
        name = settings.mobility
        gain = sample.value(name) if name else transfer(sample).peak_gain()
        if gain <= 0:
            raise Refusal("the mobility is not positive")
        return gain

    def subthreshold(sample: Sample) -> float:
        return Sample((), known=sample.known if "ss" in sample.known else swing(sample)).value("ss")

    def trend(read: Callable[[Sample], float], *, log: bool = False) -> Estimate:
        def in_no_field(sample: Sample) -> float:
            if abs(sample.field_t) > settings.max_field:
                raise Refusal(f"measured in a field of {sample.field_t:.3g} T")
            return read(sample)

        try:
            line, rows = fit_against_temperature(samples, in_no_field, least=2, log=log)
        except Refusal as refusal:
            return refusal.estimate
        return slope_of(line, samples, **numbered(t=rows[0], y=rows[1]))

    return {
        "dvth_dt": trend(threshold),
        "mu_exponent": trend(mobility, log=True),
        "dss_dt": trend(subthreshold),
    }
