import pytest

from cell._units import format_quantity, parse_quantity


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("50 mV", "V", 0.05),
        ("50mV", "V", 0.05),
        (" -1.2\u00a0V ", "V", -1.2),
        ("\u22121.2 V", "V", -1.2),
        ("11 T", "T", 11.0),
        ("300 K", "K", 300.0),
        ("85 degC", "K", 358.15),
        ("-40 °C", "K", 233.15),
        ("0.2 T/min", "T/s", 0.2 / 60),
        ("3 degC/min", "K/s", 0.05),
        ("5 m", "m", 5.0),
        ("5 mm", "m", 5e-3),
        ("10 \u00b5m", "m", 1e-5),
        ("10 \u03bcm", "m", 1e-5),
        ("2 min", "s", 120.0),
        ("1 MHz", "Hz", 1e6),
        ("1 mHz", "Hz", 1e-3),
        ("2 k\u03a9", "ohm", 2e3),
        ("300 cm^2/Vs", "m^2/Vs", 0.03),
        ("300 cm\u00b2/(V s)", "m^2/Vs", 0.03),
        ("80 mV/dec", "V/decade", 0.08),
        ("50 mV/V", "V/V", 0.05),
        ("12.5 fF/um^2", "F/m^2", 0.0125),
        ("3 %", "", 0.03),
        ("0.3 1/V", "1/V", 0.3),
        ("0.3 /V", "1/V", 0.3),
        ("0.3 V^-1", "1/V", 0.3),
        ("1e-7", "A", 1e-7),
        (2, "V", 2.0),
    ],
)
def test_a_quantity_is_read_against_the_unit_that_is_due(text, unit, value):
    assert parse_quantity(text, unit) == pytest.approx(value, rel=1e-12)


def test_a_span_in_celsius_has_no_offset():
    assert parse_quantity("2 degC", "K", difference=True) == 2.0


@pytest.mark.parametrize(
    ("text", "unit", "cause"),
    [
        ("1,5 V", "V", "comma"),
        ("1,500 V", "V", "comma"),
        ("1 500 mV", "V", "a value in V"),
        ("1 50 mV", "V", "a value in V"),
        ("1 1", "", "no unit"),
        ("50 mA", "V", "a value in V"),
        ("50 mv", "V", "a value in V"),
        ("5 m", "V", "a value in V"),
        ("0.2 T", "T/s", "a value in T/s"),
        ("3 %", "V", "a value in V"),
        ("1 V\n2", "V", "a value in V"),
        ("1 V", "", "no unit"),
        ("nan", "V", "a quantity"),
        ("", "V", "a quantity"),
        ("1e999 V", "V", "finite"),
        (float("inf"), "V", "finite"),
        (10**400, "V", "finite"),
        (True, "V", "a quantity"),
        ([1], "V", "a quantity"),
    ],
)
def test_what_could_be_misread_is_refused(text, unit, cause):
    with pytest.raises(ValueError, match=cause):
        parse_quantity(text, unit)


@pytest.mark.parametrize(
    ("value", "unit", "digits", "text"),
    [
        (0.4123, "V", 4, "412.3 mV"),
        (0.99996, "V", 4, "1 V"),
        (2.2e-4, "V", 2, "220 uV"),
        (-6e-8, "m", 4, "-60 nm"),
        (300.0, "K", 2, "300 K"),
        (0.0, "A", 4, "0 A"),
        (762.0, "1", 4, "762"),
    ],
)
def test_a_value_is_written_as_an_engineer_would(value, unit, digits, text):
    assert format_quantity(value, unit, digits) == text
