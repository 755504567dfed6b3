"""The status object in words. Imports little, because `cell status` must start fast."""

from cell._wording import Status, conditions_text, progress_text
from cell.cli._output import print_json, print_table


def show_status(status: Status, json: bool) -> None:
    if json:
        print_json(status)
        return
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
