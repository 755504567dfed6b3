"""Ramp rates by current: a supply's segments, or the station's bands."""

import math
from collections.abc import Sequence

from firmware_bridge.drivers._stored_limits import Conflicts
from firmware_bridge.roles import MagnetLimits

Table = Sequence[tuple[float, float]]
"""Rows of (up to A, A/s), ascending. The last rate also serves beyond its current."""

RESOLUTION_A_PER_S = 1e-4
_SAME_EDGE_A = 0.2


def same_row(one: tuple[float, float], other: tuple[float, float]) -> bool:
    """As far as a supply's digits can tell."""
    return abs(one[0] - other[0]) < 1e-3 and abs(one[1] - other[1]) < RESOLUTION_A_PER_S


def is_a_bands_rate(rate_a_per_s: float, limits: MagnetLimits) -> bool:
    """A host that died may have left such a rate behind. It is kept to, and is no conflict."""
    return any(abs(rate_a_per_s - rate) < RESOLUTION_A_PER_S for _, rate in limits.rates)


def crossed(table: Table, from_a: float, to_a: float, margin_a: float = _SAME_EDGE_A) -> list[int]:
    """The rows that a ramp passes through, less those that it enters by no more than a margin."""
    low_a = min(abs(from_a), abs(to_a)) if from_a * to_a > 0 else 0.0
    high_a = max(abs(from_a), abs(to_a))
    margin_a = min(margin_a, (high_a - low_a) / 2)
    edges = [-math.inf, *(up_to_a for up_to_a, _ in table[:-1]), math.inf]
    return [
        row
        for row in range(len(table))
        if edges[row] < high_a - margin_a and low_a + margin_a <= edges[row + 1]
    ]


def tightened(segments: Table, limits: MagnetLimits, conflicts: Conflicts) -> Table:
    """The segments, cut up and slowed where they allow more than the station's bands."""
    if not limits.rates:
        fastest = max(rate for _, rate in segments)
        conflicts.tighter("fastest ramp segment", fastest, limits.rate_a_per_s, "A/s")
        return segments
    table: list[tuple[float, float]] = []
    from_a, too_fast = 0.0, False
    for band, (up_to_a, rate) in enumerate(limits.rates, 1):
        last = up_to_a >= limits.current_a or band == len(limits.rates)
        to_a = limits.current_a if last else up_to_a
        rows = crossed(segments, from_a, to_a)
        slowest = min(segments[row][1] for row in rows)
        setting = f"ramp segment between {from_a:g} and {to_a:g} A"
        if not is_a_bands_rate(slowest, limits):
            conflicts.tighter(setting, slowest, rate, "A/s", rate / 100 + RESOLUTION_A_PER_S)
        for row in rows:
            stored_a, stored = segments[row]
            too_fast |= stored > rate + RESOLUTION_A_PER_S
            own_edge = row != rows[-1] or abs(stored_a - to_a) <= _SAME_EDGE_A
            if table and table[-1][1] == min(stored, rate):
                table.pop()
            table.append((stored_a if own_edge else to_a, min(stored, rate)))
        if last:
            break
        from_a = to_a
    # Beyond the station's maximum, a slower segment stays.
    table += [row for row in segments if row[0] > table[-1][0] and row[1] < table[-1][1]]
    return table if too_fast else segments


def slowed(table: Table, rows: Sequence[int], rate_a_per_s: float) -> Table:
    return [
        (up_to_a, min(rate, rate_a_per_s) if row in rows else rate)
        for row, (up_to_a, rate) in enumerate(table)
    ]


def fitted(table: Table, most_rows: int) -> Table:
    """Rows that a supply has no room for are joined into its last, at the slowest rate."""
    if len(table) <= most_rows:
        return table
    joined = table[-1][0], min(rate for _, rate in table[most_rows - 1 :])
    return [*table[: most_rows - 1], joined]
