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
        (
            "tests/run/test_safe_state.py",
            "tests/run/test_waiting_out.py",
            "tests/daemon/test_guard_decisions.py",
        ),
    ),
    Area(
        "guard",
        {
            "cell/daemon/_guard.py": "*",
            "cell/daemon/_guard_process.py": (
                "*.run *._listen *._watch *._work *._protect *._objection"
            ),
            "cell/daemon/_heartbeat.py": "Heartbeat.*",
        },
        ("tests/daemon/test_guard_decisions.py",),
    ),
    Area(
        "coil's evidence",
        {
            "cell/environment/_coil_record.py": "*",
            "cell/environment/_coil_thermometer.py": "*",
            "cell/environment/_ramp_checks.py": "*",
            "cell/environment/_ramp_origin.py": "*",
            "cell/environment/_supply_checks.py": "*",
        },
        ("tests/environment/rules/test_coil_evidence.py",),
    ),
    Area(
        "monitor",
        {"cell/environment/_monitor.py": "*"},
        ("tests/environment/rules/test_monitor.py",),
    ),
    Area(
        "coil's interlocks",
        {
            "cell/environment/_coil.py": "*",
            "cell/environment/_coil_interlocks.py": "*",
            "cell/environment/_coil_reset.py": "*",
        },
        (
            "tests/environment/rules/test_coil.py",
            "tests/environment/rules/test_switch_procedure.py",
        ),
    ),
    Area(
        "switch procedure",
        {"cell/environment/_sequence.py": "*"},
        ("tests/environment/rules/test_switch_procedure.py",),
    ),
    Area(
        "ramp-down",
        {"cell/environment/_ramp_down.py": "*"},
        ("tests/environment/rules/test_ramp_down.py",),
    ),
    Area(
        "stage's interlocks",
        {
            "cell/environment/_trends.py": "Window.* Runaway.* Frozen.*",
            "cell/environment/_stage.py": "Stage.* -phase",
            "cell/environment/_cryostat.py": "Cryostat.* -period_s -_enter_zone -_wait_for_cooling",
            "cell/environment/_plate.py": "HotPlate.* -period_s -phase -oscillate -_step",
        },
        ("tests/environment/rules/test_stage.py",),
    ),
    Area(
        "permits and parking",
        {
            "cell/environment/_environment.py": (
                "Environment.* -__init__ -conditions -lateness_s -tune -estimate_s -_spending"
            ),
            "cell/environment/_parking.py": "*",
        },
        ("tests/environment/rules/test_permits.py",),
    ),
    Area(
        "limits",
        {"cell/environment/_limits.py": "check_* permit coil_rate magnet_limits legs"},
        ("tests/environment/test_limits.py", "tests/environment/rules/test_permits.py"),
        exact=("cell/environment/_limits.py",),
    ),
    Area(
        "verdicts",
        {
            "cell/judge/_verdict.py": "*",
            "cell/judge/_dies.py": "*",
            "cell/model/_result.py": "Parameter.of Parameter.dead",
        },
        ("tests/judge/test_verdict.py", "tests/judge/test_dies.py"),
        exact=("cell/judge/_verdict.py", "cell/judge/_dies.py", "cell/model/_result.py"),
    ),
    Area(
        "outbox",
        {
            "cell/store/_writer.py": "* -add_telemetry",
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
