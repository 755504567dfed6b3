"""`cell extract` and `cell methods`, as a user runs them."""

import json
import os
import pty
import subprocess
import sys

import numpy as np
import pytest

from cell.cli._entry import main
from harness import CELL
from tests.support.transistors import GATE_A, UT, current_a, device_b

GEOMETRY = ("--width", "1um", "--length", "40nm", "--vd", "10mV")
SHAPE = {
    "value",
    "unit",
    "method",
    "sigma",
    "low",
    "high",
    "verdict",
    "reason",
    "points",
    "flags",
    "code",
}


@pytest.fixture
def command(monkeypatch, capsys):
    """Run in this process, which spares an interpreter's start for each case."""

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["cell", *map(str, arguments)])
        with pytest.raises(SystemExit) as ended:
            main()
        return (ended.value.code, *capsys.readouterr())

    return call


@pytest.fixture
def lines(command):
    def call(*arguments):
        code, out, err = command("extract", *arguments, "--json")
        assert (code, err) == (0, "")
        return [json.loads(line) for line in out.splitlines()]

    return call


def write(path, header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    path.write_text("\n".join([header, *rows, ""]))
    return path


def values(line):
    return {name: found["value"] for name, found in line["parameters"].items()}


@pytest.fixture
def sweep(tmp_path):
    return write(tmp_path / "a.csv", "vg,id", GATE_A, current_a())


def test_methods_lists_ids_and_aliases(command):
    listed = {
        row["id"]: row for row in map(json.loads, command("methods", "--json")[1].splitlines())
    }
    assert (
        listed["vth-gm-max"]["parameters"] == listed["gm-max"]["parameters"] == ["vth_gm", "gm_max"]
    )
    assert all(row["summary"] for row in listed.values())
    assert "Another name for subthreshold-swing" in command("methods")[1]


def test_a_plain_csv_gives_the_standard_parameters_in_a_results_shape(lines, sweep):
    (line,) = lines(sweep, *GEOMETRY)
    assert (line["file"], line["vd_v"], line["w_m"], line["l_m"]) == (str(sweep), 0.01, 1e-6, 4e-8)
    wanted = {"vth_cc": 0.4816, "vth_gm": 0.4262, "gm_max": 4.679e-5, "ss": 0.0804}
    assert values(line) == pytest.approx(wanted, rel=1e-3)
    for found in line["parameters"].values():
        assert (set(found), found["verdict"], found["points"]) == (SHAPE, "pass", 151)


def test_polarity_is_inferred_and_only_vth_cc_needs_geometry(lines, tmp_path):
    path = write(tmp_path / "p.csv", "vg,id", -GATE_A, -current_a())
    for vd in ("-10mV", "10mV"):
        (line,) = lines(path, "--vd", vd)
        assert (line["vd_v"], values(line)["vth_gm"]) == (-0.01, pytest.approx(-0.4262, abs=1e-4))
        assert line["parameters"]["vth_cc"]["verdict"] == "invalid"
    assert set(values(lines(path, "--polarity", "n")[0]).values()) == {None}


def test_columns_and_settings_are_given_by_flags(lines, tmp_path):
    path = write(tmp_path / "odd.csv", "first,second", GATE_A, current_a())
    flags = ["--column", "vg=first", "--column", "id=second", "--set", "current=40 nA"]
    (line,) = lines(path, *GEOMETRY, *flags, "--set", "gm-max.subtract_half_vd=false")
    assert (values(line)["vth_cc"], values(line)["vth_gm"]) == pytest.approx(
        (0.4336, 0.4312), abs=1e-4
    )


def test_methods_chain_and_take_the_temperature(lines, sweep):
    chain = ["--method", "ss-min", "--method", "dit-from-ss", "--set", "ceff=15.7 fF/um^2"]
    (line,) = lines(sweep, *chain, "--temperature", "26.85degC")
    assert values(line)["dit"] == pytest.approx(0.35 * 0.0157 / 1.602e-19, rel=5e-3)


def test_the_longest_cgc_file_is_the_reference(lines, tmp_path):
    arguments = []
    for length in (40e-9, 1e-6, 70e-9):
        sample = device_b(length, "p")
        arguments += [
            write(tmp_path / f"{len(arguments)}.csv", "vg,cgc", *sample.curves[0].columns.values())
        ]
        arguments += ["--width", sample.width_m, "--length", length]
    found = [values(line)["leff"] for line in lines(*arguments, "--method", "leff-cv-ratio")]
    assert found == pytest.approx([30e-9, 1e-6, 60e-9], rel=1e-3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--width", "1 V"], "--width: expected a value in m"),
        (["--length", "0.13"], "add a unit"),
        (["--length", "-1um"], "above 0"),
        (["--width", "1um", "--width", "2um"], "once per file"),
        (["--vd", "nan"], "--vd: expected"),
        (["--method", "vth-gm-mx"], "did you mean 'vth-gm-max'"),
        (["--method", "dit-from-ss"], "needs ss; put --method subthreshold-swing before it"),
        (["--set", "curent=1nA"], "did you mean 'current'"),
        (["--set", "current=1 V"], "current: expected a value in A"),
        (["--set", "current"], "KEY=VALUE"),
        (["--set", "body-effect.ceff=1"], "is not run"),
        (["--column", "vg"], "vg=NAME"),
        (["--column", "vg=gate"], "gate"),
    ],
)
def test_a_wrong_flag_gets_one_message(command, sweep, flags, message):
    code, out, err = command("extract", sweep, *flags)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_bad_file_in_a_folder_does_not_stop_the_rest(command, sweep, tmp_path):
    (tmp_path / "0 cut.mdm").write_text("BEGIN_HEADER\n ICCAP_INPUTS\n  vg V G")
    (tmp_path / "README.txt").write_text("Lot 7")
    (tmp_path / "deeper").mkdir()
    other = write(tmp_path / "deeper/b.csv", "vg,id", GATE_A, current_a())
    code, out, err = command("extract", tmp_path, tmp_path / "absent.csv", "--json")
    assert code == 2
    assert [json.loads(line)["file"] for line in out.splitlines()] == [str(sweep), str(other)]
    cut, absent = err.splitlines()
    assert "0 cut.mdm" in cut
    assert "absent.csv" in absent


def test_a_terminal_sees_progress_and_the_pipe_only_json(sweep, tmp_path):
    write(tmp_path / "b.csv", "vg,id", GATE_A, current_a())
    screen, terminal = pty.openpty()
    with os.fdopen(screen, "rb", buffering=0) as shown, os.fdopen(terminal, "wb") as stderr:
        arguments = [*CELL, "extract", tmp_path, "--json"]
        env = os.environ | {"TERM": "xterm"}
        done = subprocess.run(arguments, stdout=subprocess.PIPE, stderr=stderr, env=env, check=True)
        assert b"Reading" in shown.read(4096)
    assert len([json.loads(line) for line in done.stdout.splitlines()]) == 2


def test_the_table_shows_values_with_units_and_reasons_as_notes(command, sweep):
    out = command("extract", sweep, "--vd", "10mV")[1]
    assert out.splitlines()[2] == "  0.01 V  - [1]   426.2 mV  46.79 uS  80.37 mV/decade"
    assert "[1] needs the device's width and length" in out


def test_a_method_that_suits_no_curve_says_so(lines, command, sweep):
    (line,) = lines(sweep, "--method", "vth-cv-derivative")
    assert line["parameters"]["vth_cv"]["reason"] == "needs a cgc or a cgb curve"
    assert "holds a cgc curve" in command("extract", sweep.parent, "--method", "leff-cv-ratio")[2]


def test_each_curve_of_an_mdm_file_is_a_line_and_saturated_ones_have_dibl(lines, measured):
    found = lines(*measured.glob("ihp-sg13g2/pmos/*W10u0_L0u13*idvg~300K.mdm"))
    by_bias = {(line["vd_v"], line["vb_v"]): values(line) for line in found}
    assert len(found) == len(by_bias) == 21
    assert "dibl" not in by_bias[-0.05, 0]
    assert by_bias[-1.2, 0]["dibl"] == pytest.approx((0.4396 - 0.3752) / 1.15, rel=0.01)
    assert by_bias[-1.2, 0]["ion"] == pytest.approx(1.93e-3, rel=0.01)


def test_a_dead_device_fails_and_the_command_still_succeeds(lines, measured):
    found = lines(*measured.glob("sky130/odd/*8389*"))
    assert {p["verdict"] for line in found for p in line["parameters"].values()} == {"fail"}


def test_files_of_one_bias_each_are_pooled(lines, measured):
    files = sorted(measured.glob("sky130-4k/*pfet*IDVG*"))
    found = lines(*files, "--method", "dibl-vth-sat", "--method", "body-effect")
    (dibl,) = [values(line)["dibl"] for line in found if (line["vd_v"], line["vb_v"]) == (-1.8, 0)]
    (body,) = [line for line in found if "body_factor" in line["parameters"]]
    assert dibl == pytest.approx((1.287 - 1.019) / 1.7, rel=0.01)
    assert len(body["files"]) == 6
    assert values(body)["body_factor"] == pytest.approx(0.05 / (2.35**0.5 - 0.85**0.5), rel=0.05)


def test_a_folder_gives_leff_and_passes_it_to_other_files_of_that_length(lines, measured):
    folder = measured / "ihp-sg13g2/nmos"
    short, _, long = lines(folder, "--method", "leff-cv-ratio", "--method", "vth-cv-charge")
    assert 55e-9 < values(short)["leff"] < 75e-9
    assert values(long)["leff"] == 10e-6
    (sweep,) = folder.glob("*W10u0_L0u13*idvg~300K.mdm")
    chain = [
        "--method",
        "leff-cv-ratio",
        "--method",
        "overlap-length",
        "--set",
        "gate_length=100nm",
    ]
    borrowed = lines(short["file"], long["file"], sweep, *chain)[-1]
    assert values(borrowed)["lov"] == pytest.approx(100e-9 - values(short)["leff"])


def test_a_fit_across_files_is_a_group_line(lines, measured):
    files = sorted(measured.glob("ihp-sg13g2/nmos/*idvg~300K.mdm"))
    (line,) = lines(*files, "--method", "vth-geometry-trend")
    assert (line["scope"], line["file"], len(line["files"])) == ("group", None, len(files))
    assert values(line)["vth_rsce"] == pytest.approx(0.4275 - 0.1552, abs=2e-3)


def test_a_cv_method_says_what_a_bare_capacitance_is(lines, command, tmp_path):
    files, flags = [], ["--method", "leff-cv-ratio"]
    for sample in (device_b(40e-9), device_b(1e-6)):
        (curve,) = sample.curves
        files.append(write(tmp_path / f"{len(files)}.csv", "vg,c", curve.x, curve["c"]))
        flags += ["--width", sample.width_m, "--length", sample.length_m]
    assert values(lines(*files, *flags)[0])["leff"] == pytest.approx(30e-9, abs=0.02e-9)
    assert "which capacitance" in command("extract", files[0])[2]


def test_a_diode_method_says_what_a_bare_v_and_i_are(lines, command, tmp_path):
    v = np.linspace(0.05, 0.7, 66)
    header = "# W = 10 um, L = 10 um, T = 300 K\nv,i,vg"
    path = write(tmp_path / "a.csv", header, v, 1e-14 * np.expm1(v / 1.2 / UT), 0 * v)
    (line,) = lines(path, "--method", "diode-sem")
    assert values(line)["ideality_sem"] == pytest.approx(1.2, rel=1e-3)
    assert "the columns 'v', 'i', 'vg'" in command("extract", path)[2]


def test_a_folder_gives_only_the_files_that_a_chain_can_use(command, tmp_path):
    vce = np.linspace(0, 2, 41)
    write(tmp_path / "a.csv", "vce,ic,ib", vce, 1e-3 * np.tanh(vce / 0.1), 1e-5 + 0 * vce)
    write(tmp_path / "b.csv", "vg,id", GATE_A, current_a())
    out = command("extract", tmp_path, "--method", "bjt-gain", "--method", "dose-protocol")[1]
    assert out.splitlines()[2].split()[:3] == ["10", "uA", "100"]
    assert "b.csv" not in out
