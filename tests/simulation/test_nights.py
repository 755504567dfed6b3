"""Seeded nights of faults, and proof that the simulation notices a missing protection."""

import json

import pytest

from cell.environment import Environment
from cell.measure import Fixture
from cell.store import Writer
from cell.store._rows import dump
from firmware_bridge import Link
from tests.simulation import night
from tests.simulation.night import simulate
from tests.simulation.scenarios import KINDS, WAFERS

SEEDS = 200


@pytest.mark.parametrize("seed", range(SEEDS))
def test_every_invariant_holds_through_the_night(seed):
    results, troubles, _ = simulate(seed)
    assert troubles
    assert results or "abort" in troubles


def test_a_seed_replays_exactly():
    def story(seed):
        results, troubles, seconds = simulate(seed)
        return json.dumps([[dump(r.to_json()["parameters"]) for r in results], troubles, seconds])

    assert story(13) == story(13)


def without_resynchronisation(monkeypatch):
    sound = Link._resynchronise

    async def only_reopen(link):
        if not link.identity:
            return await sound(link)
        link.epoch += 1
        if not link._open:
            await link._transport.open()
        link._open = link._in_step = True
        return None

    monkeypatch.setattr(Link, "_resynchronise", only_reopen)


def without_the_outbox(monkeypatch):
    def publish_at_once(writer, topic, message):
        if (broker := writer._life.world.broker).up:
            broker.deliver(f"/{topic}", dump(message))

    monkeypatch.setattr(Writer, "_enqueue", publish_at_once)


def without_cooling_before_the_field_rises(monkeypatch):
    async def go_on_warm(environment, target_k, lift):
        await environment._reach_field(0.15, lift)

    monkeypatch.setattr(Environment, "_reach_temperature", go_on_warm)


def without_switching_sources_off_first(monkeypatch):
    async def leave_on(fixture):
        pass

    monkeypatch.setattr(Fixture, "release", leave_on)


@pytest.mark.parametrize(
    ("removal", "kind", "complaint"),
    [
        (without_resynchronisation, 0, "output is on|probes are down|stuck|wrong"),
        (without_the_outbox, 0, "not published"),
        (without_cooling_before_the_field_rises, 3, "field was above its limit"),
        (without_switching_sources_off_first, 0, "under bias"),
    ],
)
def test_a_missing_protection_is_caught(monkeypatch, removal, kind, complaint):
    # The undisturbed runs are the yardstick, and must stay those of the sound product.
    sound = {(kind, wafer): night._undisturbed((kind, wafer)) for wafer in range(WAFERS)}
    monkeypatch.setattr(night, "_undisturbed", sound.get)
    removal(monkeypatch)
    with pytest.raises(AssertionError, match=rf"seed \d+ failed; replay it.*({complaint})"):
        list(map(simulate, range(kind, SEEDS, len(KINDS))))
