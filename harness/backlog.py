"""An outbox full of made-up results, and a subscriber that hears it drain."""

import json
import subprocess
from contextlib import closing, contextmanager

from cell.model import Parameter, Result, Run, RunState
from cell.store import Writer, open_for_writing
from harness import program
from harness.processes import end

TIME = "2026-01-05T10:00:00.123Z"


def made_up(step, cell="cell-1", run="run-1", parameters=1):
    vth = Parameter(
        0.4 + step * 1e-7, "V", "vth-constant-current", None, 0.3, 0.5, "pass", None, 3, ()
    )
    return Result(
        cell=cell,
        run=run,
        lot="L1",
        wafer="01",
        scope="device",
        die=(step % 300, step // 300),
        device="n_long",
        step=step,
        attempt=1,
        final=True,
        time=TIME,
        temperature_k=300.0,
        field_t=0.0,
        target_k=None,
        target_t=None,
        verdict="pass",
        bin=1,
        reason=None,
        parameters={f"vth_{n}": vth for n in range(parameters)},
    )


def write_backlog(path, count, parameters=1):
    """A database whose outbox holds `count` results, as after a long outage."""
    with closing(open_for_writing(path)) as database:
        writer = Writer(database, publishing=True)
        with writer.transaction():
            state = RunState.COMPLETED
            writer.add_run(Run(id="run-1", cell="cell-1", lot="L1", wafer="01", state=state))
            for step in range(count):
                writer.add_result(made_up(step, parameters=parameters))


class Subscriber:
    """What a `mosquitto_sub` has printed."""

    def __init__(self, path):
        self._file, self._rest, self._messages = path.open("rb"), b"", []

    def on(self, topic):
        *lines, self._rest = (self._rest + self._file.read()).split(b"\n")
        self._messages += [json.loads(line) for line in lines]
        return [m["payload"] for m in self._messages if m["topic"].endswith(f"/{topic}")]

    def ids(self, topic="result"):
        """In the order of their first arrival."""
        return list(dict.fromkeys(message["id"] for message in self.on(topic)))

    def state(self):
        return next((status["state"] for status in self.on("status")[::-1]), None)


@contextmanager
def mosquitto_sub(folder, broker, *options):
    path = folder / f"heard-{len(list(folder.glob('heard-*')))}"
    command = [program("mosquitto_sub"), "-h", "127.0.0.1", "-p", str(broker.port), "-q", "1"]
    command += ["-t", "cell/#", "-F", '{"topic": "%t", "payload": %p}', *map(str, options)]
    with path.open("wb") as output:
        process = subprocess.Popen(command, stdout=output)
    subscriber = Subscriber(path)
    try:
        yield subscriber
    finally:
        end(process)
        subscriber._file.close()
