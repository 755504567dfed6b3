"""No package but the store speaks SQL or touches a connection."""

import ast
import re

from harness import ROOT

SQL = re.compile(r"\b(SELECT .* FROM|(INSERT|REPLACE) INTO|DELETE FROM|UPDATE \w+ SET|PRAGMA) ")
CALLS = {"execute", "executemany", "executescript", "conn"}


def breaches(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Constant) and SQL.search(str(node.value)):
            yield node.lineno
        elif isinstance(node, ast.Attribute):
            # A station's `database` is only the file's path.
            path = node.attr == "database" and re.search(r"station|self$", ast.unparse(node.value))
            if node.attr in {*CALLS, "database"} and not path:
                yield node.lineno


def test_all_sql_is_in_the_store():
    outside = [path for path in (ROOT / "cell").rglob("*.py") if path.parent.name != "store"]
    assert len(outside) > 100
    assert [f"{path}:{line}" for path in outside for line in breaches(path.read_text())] == []


def test_the_check_sees_a_query_and_a_connection():
    source = 'sql = "SELECT 1 FROM runs"\nreader.database\nstation.database\nx.execute(sql)'
    assert sorted(breaches(source)) == [1, 2, 4]
