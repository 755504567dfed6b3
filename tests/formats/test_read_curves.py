"""`cell.read_curves`: a file and the flags of `cell extract`, as a sample."""

import numpy as np
import pytest

import cell
from tests.support.chains import command
from tests.support.curve_files import ID, VG, assert_is_the_curve, table


@pytest.fixture
def path(tmp_path):
    (tmp_path / "a.csv").write_text(table("W = 2 um\nL = 1 um\nVg,Id"))
    return tmp_path / "a.csv"


def test_a_path_as_text_gives_the_file_s_curve_and_geometry(path):
    sample = cell.read_curves(str(path))
    assert_is_the_curve(sample.curves[0])
    assert (sample.polarity, sample.width_m, sample.length_m) == ("n", 2e-6, 1e-6)
    assert sample.name == str(path)


def test_keywords_are_si_numbers_or_text_with_a_unit(path):
    sample = cell.read_curves(
        path,
        width="10 um",
        length=np.float64(130e-9),
        temperature="85 degC",
        field=np.int64(11),
        vd="50 mV",
        attributes={"dose": 100},
    )
    assert (sample.width_m, sample.length_m, sample.field_t) == (10e-6, 130e-9, 11.0)
    assert (sample.temperature_k, sample.attributes) == (358.15, {"dose": 100.0})
    assert sample.curves[0].bias == {"vd": 0.05}


def test_columns_go_by_name_or_number_and_a_pmos_takes_vd_as_a_magnitude(path):
    path.write_text(table("first,second", volts=-1, amperes=-1))
    sample = cell.read_curves(path, columns={"vg": "first", "id": 2}, vd=0.05)
    assert (sample.polarity, sample.curves[0].bias) == ("p", {"vd": -0.05})
    assert sample.curves[0]["id"] == pytest.approx([-amps for amps in ID])


def test_the_methods_to_come_settle_what_a_bare_column_holds(path):
    path.write_text("Vg,C\n" + "".join(f"{vg},{1 + k}e-12\n" for k, vg in enumerate(VG)))
    with pytest.raises(cell.InputError, match="which capacitance"):
        cell.read_curves(path)
    assert cell.read_curves(path, methods=["leff-cv-ratio"]).curves[0].kind == "cgc"


@pytest.mark.parametrize(
    ("keyword", "value"), [("length", "0.13"), ("width", "1 V"), ("temperature", "-3"), ("vd", "x")]
)
def test_a_wrong_keyword_raises_what_the_command_says(path, keyword, value):
    with pytest.raises(cell.InputError, match=f"--{keyword}") as caught:
        cell.read_curves(path, **{keyword: value})
    said = command("extract", path, path, f"--{keyword}={value}")
    assert said == (2, "", f"cell: {caught.value}\n")


def test_a_missing_file_a_folder_and_an_unknown_polarity_are_input_errors(path):
    for given, keywords in ((f"{path}x", {}), (path.parent, {}), (path, {"polarity": "N"})):
        with pytest.raises(cell.InputError):
            cell.read_curves(given, **keywords)
