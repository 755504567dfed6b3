"""The status object in words. Imports little, because `cell status` must start fast."""

from pathlib import Path

from cell._client import Client
from cell._wording import Status, conditions_text, progress_text
from cell.cli._output import print_json, print_table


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
    status = Client(station).status()
    (print_json if json else print_status)(status)
