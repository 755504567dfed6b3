"""Chains of methods and group results, through the whole daemon in virtual time."""

import statistics

import numpy as np
import pytest
from scipy import stats

from cell._errors import InputError, Reason
from cell.extract import Estimate, Sample, extract, find_method
from cell.judge import ResultBuilder
from cell.judge._groups import fit_interval
from cell.judge._groups import statistics as summed_up
from cell.plan import Plan
from cell.settings import parse_recipe
from firmware_bridge.sim import run_virtual
from harness.daemon import operator_of, twin_of, until, virtual_cell
from harness.stations import LAYOUTS, quick_recipe, quick_station, row, station_from
from tests.support import virtual
from tests.support.chains import named, truth_of, values, with_quick_climate, within

MORE = {
    f"n_{nm}": f"""
polarity = "n"
width = "10 um"
length = "{nm} nm"
pins = {{ gate = {pin}, drain = {pin + 1}, source = {pin + 2}, body = {pin + 3} }}
"""
    for nm, pin in ((90, 17), (150, 21))
}
SERIES = '["n_long", "n_150", "n_90", "n_short"]'


def station(dies=2, last="", **options):
    more = "".join(f"\n[simulation.devices.{name}]{table}" for name, table in MORE.items())
    return quick_station(dies, **options) + more + last


def recipe(groups="", dies=2, top="", short='["xi", "leff", "mobility"]'):
    return f"""
name = "chains"
wafer.dies = {row(dies)}
contact = {{ gate = "1 V", minimum = "100 nA" }}
{top}
[tests]
linear = {{ kind = "transfer", start = 0.2, stop = 1.4, points = 31, drain = "10 mV", nplc = 10 }}
cgc = {{ kind = "cgc", start = -1.25, stop = 1.35, points = 53 }}

[extract]
xi = {{ method = "xi-function", tests = "linear" }}
leff = {{ method = "leff-cv-ratio", tests = "cgc" }}
ceff = {{ method = "vth-cv-charge", tests = "cgc" }}
own_mobility = {{ method = "mobility-low-field" }}
mobility = {{ method = "mobility-low-field", inputs = {{ ceff = "n_long.ceff" }} }}

[devices.n_short]{LAYOUTS["n_short"]}reference = "n_long"
extract = {short}
[devices.n_long]{LAYOUTS["n_long"]}reference = "n_long"
extract = ["xi", "leff", "ceff", "own_mobility"]
[devices.n_90]{MORE["n_90"]}extract = ["xi"]
[devices.n_150]{MORE["n_150"]}extract = ["xi"]

[groups]
{groups}
"""


def group(name, method, devices='"n_short"', **keys):
    written = "".join(f", {key} = {value}" for key, value in keys.items())
    return f'{name} = {{ method = "{method}", devices = {devices}{written} }}\n'


def rsd(name, **keys):
    return group(name, "rsd-rtot-inv-beta", SERIES, tests='"linear"', **keys)


def share(name, source):
    return group(name, "rsd-deembed", tests='"linear"', inputs=f'{{ rsd = "{source}" }}')


GROUPS = (
    rsd("each")
    + rsd("all", per='"wafer"', limits='{ rsd_ci = { high = "1 mohm", bin = 7 } }')
    + share("share", "each.rsd")
    + share("unfounded", "all.rsd")
    + group("spread", "statistics", of='["leff", "each.rsd"]', per='"wafer"')
    + group("die", "statistics", SERIES, of='"vth_xi"')
)


@pytest.fixture(scope="module")
def chained():
    async def run():
        async with virtual_cell(station()) as cell:
            return await cell.run(recipe(GROUPS)), truth_of(cell)

    return run_virtual(run())


@pytest.mark.parametrize("device", ["n_long", "n_short"])
def test_mobility_takes_beta_leff_and_ceff_from_its_own_die(chained, device):
    results, truth = chained
    for result, long in zip(named(results, device), named(results, "n_long"), strict=True):
        own = values(result)
        by_hand = own["beta"] * own["leff"] / (10e-6 * values(long)["ceff"])
        assert own["mu0"] == within(by_hand, 1e-9)
        assert own["mu0"] == within(truth[result.die, device]["mu0"], 0.05)


def test_groups_come_per_die_or_per_wafer_with_the_true_resistance(chained):
    results, truth = chained
    assert [result.die for result in named(results, "each")] == [(0, 0), (1, 0)]
    (whole,) = named(results, "all")
    assert (whole.die, whole.scope, whole.parameters["rsd"].points) == (None, "group", 8 * 31)
    assert values(whole)["rsd"] == within(truth[(0, 0), "n_short"]["rsd"], 0.02)


def test_a_fits_interval_is_students_and_can_be_limited(chained):
    for name, freedom in (("each", 2), ("all", 6)):
        found = named(chained[0], name)[0].parameters
        assert found["rsd_ci"].value == within(
            stats.t.ppf(0.975, freedom) * found["rsd"].sigma, 1e-9
        )
    (whole,) = named(chained[0], "all")
    assert (whole.verdict, whole.bin, whole.reason) == ("fail", 7, "rsd_ci above 1 mohm")


def test_a_group_takes_the_earlier_group_of_its_own_die_unless_that_failed(chained):
    results, _ = chained
    shares = [values(result)["rsd_share"] for result in named(results, "share/n_short")]
    for found, fit, device in zip(
        shares, named(results, "each"), named(results, "n_short"), strict=True
    ):
        xi = values(device)
        over = 1.4 - xi["vth_xi"]
        total = (1 + xi["theta1"] * over + xi["theta2"] * over**2) / (xi["beta"] * over)
        assert found == within(values(fit)["rsd"] / total, 0.001)
    for result in named(results, "unfounded/n_short"):
        assert result.verdict == "invalid"
        assert result.reason.endswith("needs rsd: all did not pass")


def test_statistics_sum_up_a_wafer_a_die_or_another_group(chained):
    results, _ = chained
    spread, die = values(*named(results, "spread")), values(named(results, "die")[1])
    for found, name, members in (
        (spread, "leff", named(results, "n_short")),
        (spread, "rsd", named(results, "each")),
        (die, "vth_xi", [r for r in results if r.die == (1, 0) and r.scope == "device"]),
    ):
        each = [values(member)[name] for member in members]
        low, high = stats.ttest_1samp(each, 0).confidence_interval(0.95)
        assert found[f"{name}_count"] == len(each)
        assert found[f"{name}_mean"] == within(statistics.mean(each), 1e-9)
        assert found[f"{name}_sd"] == within(statistics.stdev(each), 1e-6)
        assert found[f"{name}_mean_ci"] == within((high - low) / 2, 1e-6)


@virtual
async def test_wafer_statistics_drop_outliers_but_count_what_is_merely_out_of_limits():
    spread = group(
        "spread",
        "statistics",
        '"n_long"',
        of='"vth_cc"',
        per='"wafer"',
        limits="{ vth_cc_count = { low = 16 } }",
    )
    text = quick_recipe(16, extra=f"[groups]\n{spread}").replace(
        'high = "540 mV"', 'high = "432 mV"'
    )
    async with virtual_cell(quick_station(16, sim='defect_rate = "25 %"\nseed = 1')) as cell:
        results = await cell.run(text)
        truth = truth_of(cell)
    devices = named(results, "n_long")
    defects = [truth[result.die, "n_long"]["defect"] for result in devices]
    assert defects.count("vth-shift") == 1
    sound = [
        r
        for r, defect in zip(devices, defects, strict=True)
        if defect not in ("open", "short", "vth-shift")
    ]
    assert {result.verdict for result in sound} == {"pass", "fail"}
    (found,) = named(results, "spread")
    assert values(found)["vth_cc_mean"] == within(
        np.mean([values(r)["vth_cc"] for r in sound]), 1e-9
    )
    assert (found.verdict, values(found)["vth_cc_count"]) == ("fail", len(sound))


def test_the_filter_repeats_until_no_value_lies_beyond_three_sigma():
    sound = np.random.default_rng(1).uniform(-1, 1, 40).tolist()
    found = summed_up("x", [*sound, 1000, 50, 6], unusable=2)
    assert found["x_count"].value == len(stats.sigmaclip([*sound, 1000, 50, 6], 3, 3).clipped) == 40
    assert found["x_mean"].value == within(statistics.mean(sound), 1e-9)
    assert found["x_mean"].flags[0] == "3 of 45 left out, beyond 3 sigma"
    assert summed_up("x", [0.1] * 30, 0)["x_count"].value == 30
    assert summed_up("x", [0.1], 4)["x_mean"].reason.startswith("only 1 of 5 results")


def test_intervals_cover_the_truth_nineteen_times_in_twenty():
    random, method = np.random.default_rng(2), find_method("mobility-length-linear")
    lengths, means, fits = np.array([30, 50, 100, 1000]) * 1e-9, [], []
    for _ in range(600):
        found = summed_up("x", random.normal(5, 1, 4).tolist(), 0)
        means.append(abs(found["x_mean"].value - 5) < found["x_mean_ci"].value)
        mu = random.normal(1, 0.01, 4) / (1 / 0.035 + 7.5e-7 / lengths)
        known = [
            {"leff": Estimate(a), "mu0": Estimate(b)} for a, b in zip(lengths, mu, strict=True)
        ]
        samples = [Sample((), known=each) for each in (*known, {}, {}, {})]
        alpha = method(samples)["alpha_mu"]
        fits.append(abs(alpha.value - 7.5e-7) < fit_interval(alpha, method, len(samples)).value)
    assert [np.mean(means), np.mean(fits)] == pytest.approx([0.95, 0.95], abs=0.025)


@virtual
async def test_a_dead_device_is_left_out_of_a_fit_and_spoils_only_what_builds_on_it():
    text = station(1).replace(
        "[simulation.devices.n_long]", '[simulation.devices.n_long]\ndefect = "open"'
    )
    async with virtual_cell(text) as cell:
        results = await cell.run(
            recipe(rsd("each"), dies=1).replace(
                '"leff", "mobility"]', '"leff", "mobility"]\nlimits.beta.low = 0'
            )
        )
    (short,), (fit,) = named(results, "n_short"), named(results, "each")
    assert (short.verdict, short.parameters["mu0"].verdict) == ("pass", "invalid")
    assert values(fit)["rsd"] == within(20, 0.08)
    assert fit.parameters["rsd"].flags == ("1 of 4 results did not pass or lack the curves",)


@virtual
async def test_an_input_reaches_a_method_that_has_only_a_setting_for_it():
    weak = {"method": "vth-weak-inversion", "tests": '"linear"'}
    text = recipe(group("chained", **weak, inputs='{ beta = "n_long.beta" }'), dies=1)
    text = text.replace(
        "start = 0.2, stop = 1.4, points = 31", "start = 0, stop = 1.4, points = 71"
    )
    async with virtual_cell(station(1)) as cell:
        await cell.run(text, attributes={"temperature": 300})
        long, short, *_, chained = cell.results(curves=True)
    sample = Sample(short.curves["linear"], "n", 10e-6, 60e-9, 300)
    typed, unaided = (
        extract(sample, "vth-weak-inversion", beta=beta)["vth_wi"].value
        for beta in (values(long)["beta"], None)
    )
    assert values(chained)["vth_wi"] == typed != unaided


CLIMATE = 'conditions = { temperatures = ["300 K", "280 K"], fields = ["0 T", "6 T", "11 T"] }'
ACROSS = (
    rsd("series", per='"wafer"')
    + group(
        "mr", "mu-magnetoresistance", '"n_long"', tests='"linear"', inputs='{ rsd = "series.rsd" }'
    )
    + group(
        "laws",
        "temperature-laws",
        '"n_long"',
        tests='"linear"',
        settings='{ mobility = "mu_mr" }',
        inputs='{ mu_mr = "mr.mu_mr" }',
    )
    + group("typical", "statistics", '"n_long"', of='"laws.dvth_dt"', per='"wafer"')
)


def test_step_numbers_keep_their_order_and_each_fit_follows_its_inputs():
    plan = Plan(parse_recipe(recipe(ACROSS, top=CLIMATE), "recipe"))
    steps = [plan.step(number) for number in (0, 1, 4, 8, 63)]
    assert [(s.condition.temperature_k, s.condition.field_t, s.die, s.device) for s in steps] == [
        (300, 0, (0, 0), "n_long"),
        (300, 0, (0, 0), "n_short"),
        (300, 0, (1, 0), "n_long"),
        (300, 6, (1, 0), "n_long"),
        (280, 0, (0, 0), "n_150"),
    ]
    made = set()
    for condition in range(8):
        made.update(range(8 * condition, 8 * condition + 8))
        for fit in plan.fits(condition):
            givers = plan.recipe.groups[fit.group].givers
            assert {*fit.members, *(plan.giver(g, m) for g in givers for m in fit.members)} <= made
            assert fit.number not in made
            made.add(fit.number)
    assert len(made) == 64 + 8 + 2 * 2 + 2 + 8


@virtual
async def test_fits_across_fields_and_temperatures_build_on_each_other():
    text = recipe(ACROSS.rpartition("typical")[0], dies=1, top=CLIMATE, short='["xi"]')
    text = text.replace('"xi", "leff", "ceff", "own_mobility"', '"xi"')
    async with virtual_cell(with_quick_climate(station(1, climate=True))) as cell:
        results = await cell.run(text)
        true = {k: truth_of(cell, k)[(0, 0), "n_long"] for k in (300, 280)}
    fits = named(results, "mr/n_long")
    assert [(fit.target_k, fit.target_t, fit.field_t) for fit in fits] == [
        (300, None, None),
        (280, None, None),
    ]
    for fit in fits:
        assert fit.temperature_k == pytest.approx(fit.target_k, abs=0.2)
        assert values(fit)["mu_mr"] == within(true[fit.target_k]["mu_mr"], 0.03)
    (laws,) = named(results, "laws/n_long")
    exponent = np.log(true[300]["mu_mr"] / true[280]["mu_mr"]) / np.log(300 / 280)
    assert (laws.verdict, laws.target_k, laws.target_t) == ("pass", None, 0)
    assert values(laws)["mu_exponent"] == within(exponent, 0.05)


TWICE_OVER = quick_recipe(
    2,
    extra="[[conditions]]\n[[conditions]]\n[groups]\n"
    + group("die", "statistics", '["n_long", "n_short"]', of='"vth_cc"')
    + group("wafer", "statistics", of='"die.vth_cc_mean"', per='"wafer"'),
)


@pytest.mark.parametrize(
    ("how", "at_fit"),
    [("pause", 1), ("pause", 6), ("stop", 3), ("stop", 5), ("restart", 2), ("restart", 6)],
)
@virtual
async def test_no_group_is_missing_or_doubled_after_a_break(how, at_fit, tmp_path, monkeypatch):
    made, fit_group = [], ResultBuilder.group_result

    def interrupted(books, fit, members):
        made.append(fit.number)
        if len(made) == at_fit:
            {
                "pause": lambda: machine.pause(Reason("operator", "by the test")),
                "stop": machine.stop,
                "restart": machine.close,
            }[how]()
        return fit_group(books, fit, members)

    monkeypatch.setattr(ResultBuilder, "group_result", interrupted)
    settings, database = station_from(quick_station(2)), tmp_path / "cell.db"
    async with twin_of(settings) as twin:
        async with operator_of(twin, settings, database) as cell:
            machine = cell.machine
            run = await cell.start(TWICE_OVER)
            await until(lambda: len(made) >= at_fit)
            if how != "restart":
                await cell.reach("paused", "idle")
                assert len(made) == at_fit
                await cell.ask("resume")
                await cell.reach("idle")
        async with operator_of(twin, settings, database) as cell:
            if (await cell.reach("paused", "idle"))["state"] == "paused":
                await cell.ask("resume")
                await cell.reach("idle")
            assert cell.writer.run(run).state == "completed"
            results = cell.results(all_attempts=True)
    assert [(r.device, r.die, r.attempt) for r in results[8:]] == 2 * [
        ("die", (0, 0), 1),
        ("die", (1, 0), 1),
        ("wafer", None, 1),
    ]
    for wafer, devices in zip(named(results, "wafer"), (results[:4], results[4:8]), strict=True):
        mean = statistics.mean(values(device)["vth_cc"] for device in devices)
        assert values(wafer)["vth_cc_mean_mean"] == within(mean, 1e-9)


@virtual
async def test_drift_is_refused_where_there_is_nothing_alike_to_compare_with():
    drift = quick_recipe(1).replace("'leakage']", "'leakage', 'drift']")
    drift = drift.replace("[extract]", '[extract]\ndrift = { method = "dose-protocol" }')
    drift += "delta_vth_cc = { high = 1 }\n[retest]\nremeasure = 0\nrecontact = 0"
    dosed = {"attributes": {"dose": 1000}}
    async with virtual_cell(quick_station(1)) as cell:
        assert (await cell.run(drift))[1].parameters["delta_vth_cc"].value == 0
        for text, wafer, reason in (
            (drift, "02", "a dose is stated, but this wafer has no baseline run"),
            (drift.replace("n_short", "n_new"), "01", "baseline run has no result for this device"),
            (drift.replace('"50 mV"', '"0.2 V"'), "01", "with another method, bias or setting"),
        ):
            _, result = await cell.run(text, wafer=wafer, **dosed)
            assert result.verdict == "invalid"
            assert result.reason.endswith(reason)


def only(**keys):
    return recipe(group("g", **keys))


LINEAR = {"tests": '"linear"'}
MISTAKES = {
    "n_short.extract: mobility-low-field needs leff, which nothing": recipe(
        short='["xi", "mobility"]'
    ),
    "needs n_90.ceff, which nothing before it": recipe().replace("n_long.ceff", "n_90.ceff"),
    "there is no 'n_lung'; did you mean 'n_long'": recipe().replace("n_long.ceff", "n_lung.ceff"),
    "ceff is in F/m.2, and n_long.leff is in m": recipe().replace("n_long.ceff", "n_long.leff"),
    "move mobility-low-field under .groups.": recipe(rsd("g")).replace("n_long.ceff", "g.rsd"),
    "there is no 'each' before it; list that group first": recipe(
        share("g", "each.rsd") + rsd("each")
    ),
    "g .n_short.: rsd-deembed needs rsd, which nothing": only(method="rsd-deembed", **LINEAR),
    "g .n_90.: mobility-length-linear needs mu0": only(
        method="mobility-length-linear", devices='"n_90"'
    ),
    "vth-geometry-trend needs vth_gm": only(
        method="vth-geometry-trend", settings='{ threshold = "vth_gm" }', **LINEAR
    ),
    "takes no 'overdrive'": recipe(rsd("g", inputs='{ overdrive = "vth_xi" }')),
    "rsd is under `settings` too": recipe(
        rsd("each") + share("g", "each.rsd")[:-2] + ", settings.rsd = 1 }"
    ),
    "s has no result for n_90": recipe(
        rsd("r") + share("s", "r.rsd") + group("g", "statistics", '"n_90"', of='"s.rsd_share"')
    ),
    "n_short has no 'lef'; did you mean 'leff'": only(method="statistics", of='"lef"'),
    "goes with `of`": only(method="statistics"),
    "n_90 is listed twice": only(method="statistics", devices='["n_90", "n_90"]', of='"beta"'),
    "has no result per wafer": only(method="xi-function", per='"wafer"', **LINEAR),
    "dose-protocol compares a device with another": only(method="dose-protocol"),
    "needs several conditions.fields": only(method="mu-magnetoresistance", **LINEAR),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_the_recipe_check_names_the_mistake(message):
    with pytest.raises(InputError, match=message):
        parse_recipe(MISTAKES[message], "recipe.toml")
