"""Nothing public goes, and nothing becomes public by accident."""

import pytest

from tests.public_surface import gone, listed, surface


def test_the_public_surface_is_as_listed(tmp_path, monkeypatch):
    monkeypatch.delenv("CELL_STATION", raising=False)
    found = surface(tmp_path)
    assert gone(listed(), found) == [], "users depend on these: put them back"
    assert sorted(found - listed()) == [], "if meant to be public: python -m tests.public_surface"


@pytest.mark.parametrize(
    ("was", "now", "kept"),
    [("a", "a = 1", True), ("a = 1", "a = 2", False), ("a = 1", "a", False), ("a", "ab", False)],
)
def test_a_key_may_gain_a_default_but_not_change_or_lose_it(was, now, kept):
    assert gone({was}, {now}) == ([] if kept else [was])
