"""The Python API, its documented examples, plug-ins, and the generated method reference."""

import json
import re
import runpy

import pytest

from cell.extract import extract, methods
from harness import ROOT, cell
from tests.support.transistors import GATE_A, current_a, device_a

PAGE = (ROOT / "docs/python.md").read_text()
EXAMPLES = re.findall(r"```python\n(.*?)```", PAGE, re.S)
GENERATOR = runpy.run_path(str(ROOT / "docs/generate_methods.py"))


def test_the_documented_examples_print_what_they_say(capsys):
    source = "\n".join(EXAMPLES)
    exec(compile(source, "python.md", "exec"), {"__name__": "examples"})
    promised = re.findall(r"^print\(.*\)\s+# (.*)$", source, re.M)
    assert len(promised) == 4
    assert capsys.readouterr().out.splitlines() == promised


def test_the_documented_plug_in_runs_in_the_command(tmp_path):
    (tmp_path / "my_lab.py").write_text("import numpy as np\n" + EXAMPLES[-1].partition("print")[0])
    group, entry = re.findall(r'entry-points\."(.*)"\]\n(.*)', PAGE)[0]
    package = tmp_path / "my_lab-1.0.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: my-lab\nVersion: 1.0\n")
    (package / "entry_points.txt").write_text(f"[{group}]\n{entry.replace(chr(34), '')}\n")
    rows = (f"{vg},{current}\n" for vg, current in zip(GATE_A, current_a(), strict=True))
    (tmp_path / "a.csv").write_text("vg,id\n" + "".join(rows))
    flags = ["--method", "on-resistance", "--set", "vg=800mV", "--vd", "10mV", "--json"]
    done = cell("extract", "a.csv", *flags, cwd=tmp_path, env={"PYTHONPATH": str(tmp_path)})
    assert json.loads(done.stdout)["parameters"]["ron"]["value"] == pytest.approx(
        0.01 / 1.54356e-5, rel=1e-5
    )


def test_a_method_uses_the_results_before_it():
    found = extract(device_a(), "subthreshold-swing", "dit-from-ss", ceff=0.0157)
    assert found["dit"].value == pytest.approx(0.35 * 0.0157 / 1.602e-19, rel=5e-3)


def test_a_wrong_call_raises_with_its_cause():
    with pytest.raises(TypeError, match="did you mean 'current'"):
        extract(device_a(), "vth-constant-current", curent=1e-9)
    with pytest.raises(ValueError, match="expected a value in A"):
        extract(device_a(), "vth-constant-current", current="1 V")
    with pytest.raises(TypeError, match="fits across samples"):
        extract([device_a()], "vth-gm-max")


def test_the_method_reference_is_up_to_date():
    current = GENERATOR["PAGE"].read_text(encoding="utf-8") == GENERATOR["render"]()
    assert current, "docs/methods.md is stale; run `python docs/generate_methods.py`"


def test_every_method_and_setting_is_described():
    gaps = []
    for found in set(methods().values()):
        said = GENERATOR["paragraphs"](found)
        gaps += [(found.id, heading) for heading in GENERATOR["HEADINGS"] if not said.get(heading)]
        fields = found.settings.model_fields.items()
        gaps += [(found.id, name) for name, field in fields if not field.description]
    assert gaps == []
