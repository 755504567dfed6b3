"""The status object in words. Imports little, because `cell status` must start fast."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cell.console._output import print_json, print_table
from cell.remote._client import ask
from cell.settings._locate import daemon_socket

Status = Mapping[str, Any]


def duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    if hours:
        return f"{hours} h {minutes:02} min"
    return f"{minutes} min {rest:02} s" if minutes else f"{rest} s"


def yield_text(passed: int, done: int) -> str:
    return f"yield {passed / done:.1%}" if done else "no yield yet"


def conditions_text(status: Status) -> str:
    kelvin, tesla = status["temperature_k"], status["field_t"]
    parts = (
        None if kelvin is None else f"{kelvin:.2f} K",
        None if tesla is None else f"{round(tesla, 3) + 0.0:.3f} T",
        status["activity"],
    )
    return ", ".join(filter(None, parts))


def progress_text(status: Status) -> str:
    text = f"{status['done']} of {status['total']}, {yield_text(status['passed'], status['done'])}"
    return text if status["eta_s"] is None else f"{text}, {duration(status['eta_s'])} left"


def print_status(status: Status) -> None:
    rows = [("cell", f"{status['cell']} is {status['state']}")]
    if status["run"]:
        label = "last run" if status["state"] in ("idle", "fault") else "run"
        rows.append((label, f"{status['run']}, lot {status['lot']}, wafer {status['wafer']}"))
        rows.append(("devices", progress_text(status)))
    rows.append(("now", conditions_text(status)))
    for key in ("fault", "waiting", "queued", "outbox"):
        if status[key]:
            rows.append((key, str(status[key])))
    rows += [("alarm", f"{alarm['time'][:19]}Z {alarm['message']}") for alarm in status["alarms"]]
    print_table(rows)


def show_status(station: Path | None, json: bool) -> None:
    status = ask(daemon_socket(station), {"command": "status"}, timeout_s=10.0)
    (print_json if json else print_status)(status)
