"""The whole daemon on measured silicon, which the twin replays."""

import json

import pytest

from harness.daemon import virtual_cell
from harness.stations import quick_station
from tests.support import virtual

TESTS = """
[tests]
linear = {{ kind = "transfer", start = {start}, stop = {stop}, points = {points}, drain = {drain} }}
saturation = {{ kind = "transfer", start = "-0.3 V", stop = "1.2 V", points = 31, drain = "1.2 V" }}
cgc = {{ kind = "cgc", start = "-1.3 V", stop = "1.3 V", points = 53 }}

[extract]
vth = {{ method = "vth-gm-max", tests = "linear" }}
cc = {{ method = "vth-constant-current", tests = "linear" }}
drive = {{ method = "ion-ioff", tests = "saturation" }}
leff = {{ method = "leff-cv-ratio", tests = "cgc" }}
"""


def layout(index, polarity, width, length, array=None):
    def pins(first):
        return (
            f"{{ gate = {first}, drain = {first + 1}, source = {first + 2}, body = {first + 3} }}"
        )

    text = f'polarity = "{polarity}"\nwidth = {width}\nlength = {length}\n'
    text += f"pins = {pins(8 * index + 1)}\n"
    return text + (
        f"array = {{ width = {array}, pins = {pins(8 * index + 5)} }}\n" if array else ""
    )


def station_with(devices):
    head = quick_station(1).split("[simulation.devices")[0].replace('"2 V"', '"6 V"')
    tables = (
        f"[simulation.devices.{name}]\n{table}replay = {json.dumps(list(map(str, files)))}\n"
        for name, (table, files) in devices.items()
    )
    return head + 'rating = "12 V"\n' + "".join(tables)


# SG13G2 process specification, IHP: W, L, the C-V structure's number, and the limits on Vth.
IHP = {
    "n_long": ("n", "W10u0_L10u0", 10e-6, 10e-6, 3, 0.16, 0.24),
    "n_short": ("n", "W10u0_L0u13", 10e-6, 0.13e-6, 1, 0.43, 0.55),
    "n_small": ("n", "W0u15_L0u13", 0.15e-6, 0.13e-6, None, 0.40, 0.68),
    "p_long": ("p", "W10u0_L10u0", 10e-6, 10e-6, None, -0.41, -0.31),
    "p_short": ("p", "W10u0_L0u13", 10e-6, 0.13e-6, None, -0.53, -0.41),
    "p_small": ("p", "W0u15_L0u13", 0.15e-6, 0.13e-6, None, -0.58, -0.38),
}
SHORT_LIMITS = {
    "n_short": 'ion = { low = "3.8 mA", high = "6 mA" }\nioff = { high = "10 nA" }\n'
    'leff = { low = "55 nm", high = "75 nm" }\n',
    "p_short": 'ion = { low = "1.7 mA", high = "2.7 mA" }\nioff = { high = "5 nA" }\n',
}


@virtual
async def test_replayed_ihp_devices_pass_the_foundrys_limits(measured):
    devices, tables = {}, ""
    for index, (name, (polarity, size, width, length, cv, low, high)) in enumerate(IHP.items()):
        folder = measured / "ihp-sg13g2" / f"{polarity}mos"
        files = [*folder.glob(f"*{size}*idvg~300K.mdm"), *folder.glob(f"*Cgds{cv}_*")]
        table = layout(index, polarity, width, length, cv and 100e-12 / length)
        devices[name] = table, files
        extract = ["vth", "drive", *(["leff"] if name == "n_short" else [])]
        reference = 'reference = "n_long"\n' if name == "n_short" else ""
        tables += (
            f"[devices.{name}]\n{table}extract = {extract}\n{reference}[devices.{name}.limits]\n"
            f"vth_gm = {{ low = {low}, high = {high} }}\n{SHORT_LIMITS.get(name, '')}"
        )
    tests = TESTS.format(start=-0.3, stop=1.3, points=65, drain=0.05)
    async with virtual_cell(station_with(devices)) as cell:
        results = await cell.run(f'name = "sg13g2"\nwafer.dies = [[0, 0]]\n{tests}{tables}')
        cell.assert_safe()
    assert {r.device: r.verdict for r in results} == dict.fromkeys(IHP, "pass")
    thresholds = {r.device: r.parameters["vth_gm"].value for r in results}
    published = {"n_long": 0.204, "n_short": 0.488, "n_small": 0.494}
    published |= {"p_long": -0.341, "p_short": -0.437, "p_small": -0.449}
    assert thresholds == pytest.approx(published, abs=0.015)
    leff = next(r.parameters["leff"] for r in results if r.device == "n_short")
    assert 55e-9 <= leff.value <= 75e-9


@pytest.mark.parametrize(
    ("module", "polarity", "stop"),
    [
        ("8389_11_12", "n", 5),
        ("8063_8_9", "n", 5),
        ("8405_11_10", "p", 1.8),
        ("8407_7_6", "p", 1.8),
    ],
)
@pytest.mark.parametrize("step_v", [0.05, 0.02])
@virtual
async def test_dead_and_erratic_devices_never_pass_however_wide_the_limits(
    measured, module, polarity, stop, step_v
):
    table = layout(0, polarity, 1e-6, 0.5e-6)
    files = list((measured / "sky130" / "odd").glob(f"*{module}*"))
    tests = TESTS.format(start=0, stop=stop, points=round(stop / step_v) + 1, drain=0.1)
    device = (
        f'[devices.odd]\n{table}extract = ["cc", "vth"]\nlimits.vth_cc = {{ low = -9, high = 9 }}'
    )
    async with virtual_cell(station_with({"odd": (table, files)})) as cell:
        await cell.run(f'name = "odd"\nwafer.dies = [[0, 0]]\n{tests}{device}')
        for attempt in cell.results(all_attempts=True):
            assert attempt.verdict != "pass"
            assert attempt.reason
