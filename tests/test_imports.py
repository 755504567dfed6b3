"""The folders beside the product, which import-linter does not read."""

import ast

import pytest

from harness import ROOT

MAY_IMPORT = {"tests": {"harness"}, "benchmarks": {"harness"}, "harness": set()}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module.split(".")[0]


@pytest.mark.parametrize("folder", [*MAY_IMPORT, "cell", "firmware_bridge"])
def test_benchmarks_and_tests_share_only_the_harness(folder):
    barred = MAY_IMPORT.keys() - MAY_IMPORT.get(folder, set()) - {folder}
    paths = sorted((ROOT / folder).rglob("*.py"))
    assert paths
    assert [(path, name) for path in paths for name in imported_by(path) if name in barred] == []
