"""The station's tables, and what follows from them without an instrument."""

import pytest

from cell.environment._limits import check_condition, coil_rate, legs, magnet_limits
from cell.environment._plate import platinum_k
from cell.settings import MagnetSettings, ThermalSettings, check_tables
from tests.support.environment import COLD_ONLY, CRYOSTAT, HEATER, INTERLOCK, MAGNET, PLATE, SWITCH


@pytest.mark.parametrize(
    ("table", "complaint"),
    [
        (CRYOSTAT | {"minimum": "500 K"}, "minimum must be below maximum"),
        (CRYOSTAT | {"park": "2 K"}, "park is 2 K"),
        (CRYOSTAT | {"protection": {"trip": "400 K"}}, "trip must be above"),
        (CRYOSTAT | {"zones": []}, "expected zones"),
        (CRYOSTAT | {"zones": CRYOSTAT["zones"][::-1]}, "rising order"),
        (CRYOSTAT | {"zones": CRYOSTAT["zones"][:1]}, "zones end at 30 K"),
        (CRYOSTAT | {"check_sensor": "A"}, "different inputs"),
        (CRYOSTAT | {"rate": "1 T/min"}, "K/s"),
        (PLATE | {"check_sensor": "C"}, "for a cryostat"),
        (PLATE | {"minimum": 25}, "degC"),
        (PLATE | {"plate": HEATER | {"kp": 3}}, "kp and ti"),
    ],
)
def test_a_thermal_table_that_contradicts_itself_is_refused(table, complaint):
    with pytest.raises(ValueError, match=complaint):
        ThermalSettings(**table)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"rates": MAGNET["rates"][:2]}, "rates end at 9 T"),
        ({"rates": MAGNET["rates"][::-1]}, "rising order"),
        ({"rates": [{"up_to": 11, "rate": 0.4}]}, "takes 32 V"),
        ({"field_limits": [{"up_to": 200, "field": 12}]}, "must not exceed"),
        ({"park": "-12 T"}, "park is -12 T"),
        ({"coil": INTERLOCK["coil"] | {"pause_above": 6}}, "pause_above"),
        ({"coil": INTERLOCK["coil"] | {"trip": 5.5}}, "trip must be above"),
        ({"switch": {"heat": "20 s"}}, "cool"),
    ],
)
def test_a_magnet_table_that_contradicts_itself_is_refused(change, complaint):
    with pytest.raises(ValueError, match=complaint):
        MagnetSettings(**MAGNET | change)


@pytest.mark.parametrize(
    ("thermal", "change", "complaint"),
    [
        (None, COLD_ONLY, "needs a .thermal. table"),
        (PLATE, INTERLOCK, "needs a cryostat"),
        (CRYOSTAT | {"check_sensor": "D"}, INTERLOCK, "also used"),
        (CRYOSTAT | {"park": 295}, COLD_ONLY | {"park": 1}, "at 295 K"),
    ],
)
def test_tables_that_contradict_each_other_are_refused(thermal, change, complaint):
    with pytest.raises(ValueError, match=complaint):
        check_tables(thermal and ThermalSettings(**thermal), MagnetSettings(**MAGNET | change))


@pytest.mark.parametrize(
    ("temperature_k", "field_t", "limit"),
    [
        (4.0, 0, "thermal.minimum"),
        (float("nan"), 0, "thermal.maximum"),
        (77, -11.1, "magnet.maximum"),
        (77, float("nan"), "magnet.maximum"),
        (200.1, -0.1, "magnet.field_limits"),
    ],
)
def test_a_condition_beyond_a_limit_is_refused_by_its_name(temperature_k, field_t, limit):
    tables = ThermalSettings(**CRYOSTAT), MagnetSettings(**MAGNET | COLD_ONLY)
    check_condition(*tables, 200, -11)
    check_condition(*tables, 300, 0)
    with pytest.raises(ValueError, match=limit):
        check_condition(*tables, temperature_k, field_t)


def test_a_plate_with_no_gains_takes_no_temperature():
    with pytest.raises(ValueError, match="cell tune"):
        check_condition(ThermalSettings(**PLATE | {"plate": HEATER}), None, 350, None)


def test_limits_include_their_ends_and_what_is_not_asked_for_needs_no_table():
    check_condition(ThermalSettings(**CRYOSTAT), None, 4.2, None)
    check_condition(ThermalSettings(**CRYOSTAT), None, 410, 0)
    check_condition(ThermalSettings(**PLATE), None, 350, None)
    check_condition(None, MagnetSettings(**MAGNET | COLD_ONLY), None, 11)


@pytest.mark.parametrize(("condition", "table"), [((300, 0), "thermal"), ((None, 1), "magnet")])
def test_a_condition_needs_its_table(condition, table):
    with pytest.raises(ValueError, match=f"needs a .{table}. table"):
        check_condition(None, None, *condition)


def test_a_band_includes_its_edge_and_only_leads_behind_a_switch_may_go_faster():
    plain, switched = MagnetSettings(**MAGNET), MagnetSettings(**MAGNET | SWITCH)
    assert coil_rate(plain, -6) == pytest.approx(8 / 60)
    rates = [magnet_limits(magnet).lead_rate_a_per_s for magnet in (plain, switched)]
    assert rates == pytest.approx([8 / 60, 0.5])


def test_an_edge_within_the_band_of_either_end_is_no_stop():
    assert len(legs(MagnetSettings(**MAGNET | {"band": 0.25}), 5.75, 9.25)) == 1


def test_a_reversal_is_split_at_each_band_edge_and_at_zero():
    ramp = legs(MagnetSettings(**MAGNET), 10, -7)
    assert [leg.end_a / 8 for leg in ramp] == pytest.approx([9, 6, 0, -6, -7])
    assert [leg.rate_a_per_s / 8 * 60 for leg in ramp] == pytest.approx([0.4, 0.6, 1, 1, 0.6])


@pytest.mark.parametrize(
    ("ohms", "celsius"), [(18.52, -200), (60.26, -100), (100, 0), (138.51, 100), (280.98, 500)]
)
def test_platinum_follows_the_table_of_iec_60751(ohms, celsius):
    assert platinum_k(ohms / 100) == pytest.approx(celsius + 273.15, abs=0.015)
