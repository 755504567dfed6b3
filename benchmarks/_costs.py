"""Software cost per device, with instruments that take no time, beside QCoDeS on the same job.

The job: take two 101-point sweeps as arrays, derive five cheap numbers, hold them against limits,
and have it all on the disk before the next device. TMPDIR chooses the disk.
"""

import asyncio
import io
import sqlite3
import time
from contextlib import closing, redirect_stdout
from dataclasses import replace
from functools import cache
from statistics import mean, median

import numpy as np

from benchmarks._row import Row
from cell.extract import Curve, Estimate, Sample, find_method
from cell.judge import ResultBuilder
from cell.judge._verdict import judge, judge_parameter
from cell.model import Run, RunState
from cell.plan import Plan
from cell.settings import parse_recipe
from cell.store import Writer, open_for_writing
from firmware_bridge._internal import Clock

_DEVICES, _ROUNDS = 300, 7
_GATE = np.linspace(0.0, 1.8, 101)
_LINEAR = 1e-5 * np.logaddexp(0, (_GATE - 0.5) / 0.04)
_SATURATED = 1e-6 * np.logaddexp(0, (_GATE - 0.45) / 0.08) ** 2
_LIMITS = {
    "vth_gm": (0.3, 0.7),
    "gm_max": (1e-5, 1e-3),
    "ion": (1e-5, 1e-3),
    "ioff": (0.0, 1e-9),
    "ig": (0.0, 1e-9),
}
_RECIPE = f"""
name = "job"
wafer.dies = {[[x % 20, x // 20] for x in range(_DEVICES)]}
tests.both = {{ kind = "transfer", start = 0, stop = 1.8, points = 101, drain = [0.05, 1.8] }}
extract.gm = {{ method = "vth-gm-max", tests = "both" }}
extract.drive = {{ method = "ion-ioff", tests = "both" }}
extract.leak = {{ method = "gate-leakage-correction", tests = "both" }}
[devices.d]
polarity = "n"
width = 1e-5
length = 1e-6
pins = {{ gate = 1, drain = 2, source = 3 }}
extract = ["gm", "drive", "leak"]
""" + "".join(f"limits.{k} = {{ low = {a}, high = {b} }}\n" for k, (a, b) in _LIMITS.items())


def _measured():
    linear, saturated = _LINEAR.copy(), _SATURATED.copy()
    gm = float(linear[-1] - linear[-2]) / _GATE[1]
    numbers = (1.8 - linear[-1] / gm, gm, saturated[-1], saturated[0], linear[0])
    return linear, saturated, dict(zip(_LIMITS, map(float, numbers), strict=True))


def _median_ms(stamps):
    return 1e3 * float(np.median(np.diff(stamps)))


def _qcodes(path):
    """One run for the lot, flushed after each device: the quickest durable way that it has."""
    from qcodes import dataset

    dataset.initialise_or_create_database_at(path)
    lot = dataset.Measurement(experiment := dataset.load_or_create_experiment("lot", "wafer"))
    lot.register_custom_parameter("gate", paramtype="array")
    lot.register_custom_parameter("number")
    for name in ("linear", "saturated"):
        lot.register_custom_parameter(name, setpoints=["gate"], paramtype="array")
    for name in (*_LIMITS, "verdict"):
        lot.register_custom_parameter(name, setpoints=["number"])
    stamps = []
    with closing(experiment.conn), redirect_stdout(io.StringIO()):  # noqa: SIM117
        with lot.run(in_memory_cache=False) as saver:
            for number in range(_DEVICES):
                linear, saturated, values = _measured()
                verdict = all(low <= values[k] <= high for k, (low, high) in _LIMITS.items())
                arrays = ("gate", _GATE), ("linear", linear), ("saturated", saturated)
                scalars = ("number", number), ("verdict", int(verdict)), *values.items()
                saver.add_result(*arrays, *scalars)
                saver.flush_data_to_database()
                stamps.append(time.perf_counter())
    return _median_ms(stamps)


def _bare_sqlite(path):
    stamps = []
    with closing(sqlite3.connect(path)) as database:
        database.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE t (sweeps, numbers)"
        )
        for _ in range(_DEVICES):
            linear, saturated, values = _measured()
            with database:
                row = np.stack((_GATE, linear, saturated)).tobytes(), repr(values)
                database.execute("INSERT INTO t VALUES (?, ?)", row)
            stamps.append(time.perf_counter())
    return _median_ms(stamps)


async def _ours(path):
    """The daemon's own path from estimates to a durable result with its outbox row."""
    recipe, clock, stamps = parse_recipe(_RECIPE, "recipe.toml"), Clock(), []
    run = Run(id="r", cell="cell-1", lot="L1", wafer="01", state=RunState.RUNNING)
    plan, units, limits = Plan(recipe), recipe.units("d"), recipe.device_limits["d"]
    books, writer = ResultBuilder(run, plan), Writer(open_for_writing(path), publishing=True)
    with closing(writer.database):
        for number in range(_DEVICES):
            linear, saturated, values = _measured()
            curves = tuple(
                Curve("transfer", {"vg": _GATE, "id": current}, {"vd": drain})
                for current, drain in ((linear, 0.05), (saturated, 1.8))
            )
            parameters = {
                name: judge_parameter(Estimate(value), units[name], "job", 101, limits[name])
                for name, value in values.items()
            }
            step = plan.step(number)
            conditions = ("temperature_k", "field_t", "target_k", "target_t")
            result = books._result(
                judge(parameters, limits, recipe.bins),
                scope="device",
                die=step.die,
                device=step.device,
                step=step.number,
                parameters=parameters,
                curves={"both": curves},
                **dict.fromkeys(conditions),
            )
            with writer.transaction():
                writer.add_result(replace(result, time=clock.timestamp()))
            stamps.append(time.perf_counter())
        assert writer.unsent == writer.tally("r")["pass"] == _DEVICES
    return _median_ms(stamps)


def commit(folder):
    rounds = [
        (
            asyncio.run(_ours(folder / f"ours{k}.db")),
            _qcodes(folder / f"qcodes{k}.db"),
            _bare_sqlite(folder / f"bare{k}.db"),
        )
        for k in range(_ROUNDS)
    ]
    ours, peer, bare = map(median, zip(*rounds, strict=True))
    yield Row(
        "Judge, commit and outbox, per device",
        f"{ours:.2f} ms, {ours / peer:.2f}x",
        f"QCoDeS {peer:.2f} ms, SQLite {bare:.2f} ms",
        "0.7x QCoDeS",
        ours <= 0.7 * peer,
    )


@cache
def _methods():
    return [find_method(id) for id in ("vth-constant-current", "vth-gm-max", "subthreshold-swing")]


def _extract_s(count):
    """The processor time for that many curves, each with a threshold and noise of its own."""
    random, spent = np.random.default_rng(count), 0.0
    for _ in range(count):
        overdrive = 0.035 * np.logaddexp(0, (_GATE - random.normal(0.5, 0.01)) / 0.035)
        current = 2e-4 * overdrive / (1 + overdrive) * random.normal(1, 1e-4, len(_GATE))
        began = time.process_time()
        sample = Sample(
            (Curve("transfer", {"vg": _GATE, "id": current}, {"vd": 0.05}),), "n", 1e-5, 1e-6
        )
        found = [method(sample) for method in _methods()]
        spent += time.process_time() - began
        assert all(e.value for estimates in found for e in estimates.values())
    return spent


def extraction(folder):
    """A machine's speed drifts, so the long batch runs amid as many curves in short ones."""
    _extract_s(100)

    def short_batches(names):
        return [(_extract_s(2000), _qcodes(folder / f"qcodes{k}.db")) for k in names]

    before, many, after = short_batches(range(5)), _extract_s(20_000), short_batches(range(5, 10))
    few, peer = map(mean, zip(*before, *after, strict=True))
    yield Row(
        "vth_cc, gm_max and swing, per curve",
        f"{few / 2:.2f} ms",
        f"QCoDeS {peer:.2f} ms per device",
        "no more",
        few / 2 <= peer,
    )
    yield Row(
        "Extraction of 20,000 curves",
        f"{many:.2f} s, {many / few:.1f}x",
        f"{few:.2f} s for 2,000",
        "10x, within 10 %",
        many <= 11 * few,
    )
