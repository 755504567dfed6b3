"""IC-CAP files of our own."""

import pytest

from tests.support.curve_files import close, load, refusal

MDM = """\
! VERSION = 6.00
BEGIN_HEADER
 ICCAP_INPUTS
  vg V G GROUND SMU2 0.001 LIN 1 0 1 3 0.5
  vd V D GROUND SMU1 0.001 LIST 2 2 0.05 1.2
  vs V S GROUND SMU3 0.1 CON 0
 ICCAP_OUTPUTS
  id I D GROUND SMU1 B
 ICCAP_VALUES
  TYPE "1"
  TEMP " 27.0 "
  MAIN.W "10.00u"
  MAIN.L "130.0n"
  MAIN.M "2"
END_HEADER

BEGIN_DB
 ICCAP_VAR vd 0.05
 ICCAP_VAR vs 0
 #vg id
 0 1e-12
 0.5 2.5e-6
 1 0.00031
END_DB
BEGIN_DB
 ICCAP_VAR vd 1.2
 ICCAP_VAR vs 0
 #vg id
 0 3e-12
 0.5 7.5e-6
 1 0.001
END_DB
"""


def test_each_block_is_a_curve_and_the_header_gives_the_device(tmp_path):
    record = load(tmp_path, MDM, "a_w1u_l1u_m1.mdm")
    assert [curve.bias for curve in record.curves] == [{"vd": 0.05}, {"vd": 1.2}]
    assert record.curves[0]["id"] == close([1e-12, 2.5e-6, 3.1e-4])
    assert (record.polarity, record.temperature_k) == ("n", 300.15)
    assert (record.width_m, record.length_m) == (20e-6, 130e-9)


def test_a_point_at_the_stated_compliance_is_marked(tmp_path):
    low, high = load(tmp_path, MDM, "a.mdm").curves
    assert list(low.compliance) == [False, False, False]
    assert list(high.compliance) == [False, False, True]


def test_biases_are_taken_from_the_source(tmp_path):
    first, _ = load(tmp_path, MDM.replace("ICCAP_VAR vs 0", "ICCAP_VAR vs 1.8"), "a.mdm").curves
    assert first["vg"] == close([-1.8, -1.3, -0.8])
    assert first.bias == {"vd": -1.75}


def test_a_name_gives_geometry_but_never_polarity(tmp_path):
    bare = MDM[: MDM.index(" ICCAP_VALUES")] + MDM[MDM.index("END_HEADER") :]
    record = load(tmp_path, bare, "pfet_01v8_w0p36u_l0p15u_m2280(5290).mdm")
    assert (record.polarity, record.width_m, record.length_m) == ("n", 820.8e-6, 0.15e-6)


def test_a_file_cut_at_any_byte_is_refused(tmp_path):
    for size in range(len(MDM.rstrip())):
        message = refusal(tmp_path, MDM[:size], "a.mdm")
        assert "cut short" in message or "is empty" in message


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (" 0.5 2.5e-6\n", "", "2 of the 3 rows"),
        (" 0.5 2.5e-6", " 0.5", "line 22: expected 2 values"),
        (
            " 0.5 2.5e-6",
            " 0,5 2.5e-6",
            "line 22: expected a number such as 1.5 or 130n, found '0,5'",
        ),
        ("10.00u", "10,00u", "line 12: MAIN.W"),
        (" ICCAP_VAR vd 1.2\n", "", "no ICCAP_VAR line for 'vd'"),
    ],
)
def test_damage_is_named(tmp_path, old, new, said):
    assert said in refusal(tmp_path, MDM.replace(old, new), "a.mdm")


@pytest.mark.parametrize(
    "content",
    [MDM.lower().encode(), MDM.encode("utf-16"), MDM.replace("\n", "\r\n").encode("utf-8-sig")],
    ids=["lower case", "UTF-16", "Windows"],
)
def test_the_way_of_saving_changes_nothing(tmp_path, content):
    record = load(tmp_path, content, "a.txt")
    assert record.width_m == 20e-6
    assert record.curves[1]["id"] == close([3e-12, 7.5e-6, 1e-3])


def test_one_drain_bias_flag_leaves_several_stated_biases_alone(tmp_path):
    assert [c.bias["vd"] for c in load(tmp_path, MDM, "a.mdm", vd_v=0.1).curves] == [0.05, 1.2]


@pytest.mark.parametrize(
    ("inner", "outer"),
    [
        ("LOG 1 0.01 1 1 D 3", "LOG 2 0.05 1.2 1 D 2"),
        ("SEG 1 2 0 0.5 2 0.5 1 2", "SEG 2 1 0.05 1.2 2"),
        ("SEG 1 2 0 0.5 2 1 1 1", "SEG 2 2 0.05 0.05 1 1.2 1.2 1"),
    ],
)
def test_logarithmic_and_segmented_sweeps_are_checked_for_length(tmp_path, inner, outer):
    text = MDM.replace("LIN 1 0 1 3 0.5", inner).replace("LIST 2 2 0.05 1.2", outer)
    assert len(load(tmp_path, text, "a.mdm").curves) == 2
    assert "2 of the 3 rows" in refusal(tmp_path, text.replace(" 1 0.001\n", ""), "a.mdm")
    assert "1 of the 2 blocks" in refusal(tmp_path, text[: text.rindex("BEGIN_DB")], "a.mdm")
