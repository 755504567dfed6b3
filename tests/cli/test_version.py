import tomllib

import cell as package
from harness import ROOT, cell


def test_the_version_is_the_projects_and_needs_no_command_tree():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    done = cell("--version", env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert (done.returncode, done.stdout) == (0, f"probe-cell {version}\n")
    assert "typer" not in done.stderr
    assert package.__version__ == version
