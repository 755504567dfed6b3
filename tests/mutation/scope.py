"""Which code is mutated, and which tests must notice."""

from dataclasses import dataclass


@dataclass(eq=False)
class Area:
    """`files` gives patterns of function names, where `-name` leaves one out.

    `tests` are the beginnings of test ids. In the `exact` files every boundary is moved.
    """

    name: str
    files: dict[str, str]
    tests: tuple[str, ...]
    exact: tuple[str, ...] = ()


AREAS = (
    Area(
        "safe state",
        {
            "cell/run/_safe.py": "*",
            "cell/run/_recovery.py": "*",
            "cell/environment/_secure.py": "*",
        },
        ("tests/run/test_safe_state.py", "tests/run/test_waiting_out.py"),
    ),
    Area(
        "verdicts",
        {
            "cell/judge/_verdict.py": "*",
            "cell/judge/_dies.py": "*",
            "cell/model/_result.py": "Parameter.of",
        },
        ("tests/judge/test_verdict.py", "tests/judge/test_dies.py"),
        exact=("cell/judge/_verdict.py", "cell/judge/_dies.py", "cell/model/_result.py"),
    ),
    Area(
        "outbox",
        {
            "cell/store/_writer.py": "* -Writer.add_telemetry",
            "cell/store/_schema.py": "migrate",
            "cell/remote/_publisher.py": "*",
        },
        (
            "tests/store/test_outbox.py",
            "tests/store/test_database.py",
            "tests/remote/test_sending.py",
        ),
    ),
)

NAMED = {
    "a failed lift or matrix opening goes unreported": (
        "cell/run/_safe.py:make_pads_safe",
        "return opened + lifted",
        "return []",
    ),
    "synchronous = OFF": (
        "cell/store/_schema.py:migrate",
        "synchronous = FULL",
        "synchronous = OFF",
    ),
    "limits bin in alphabetical order": (
        "cell/judge/_verdict.py:judge",
        "in limits.items()",
        "in sorted(limits.items())",
    ),
    "a die is finished on attempts that are not final": (
        "cell/judge/_dies.py:is_finished",
        " if result.final",
        "",
    ),
}
"""Changes that once passed the tests: the function, its text, and what takes that text's place."""
