"""When a share of the patients counts as having moved."""

FEWEST_ON_A_SIDE = 50
"""A share is compared only between two stretches that each have this many episodes."""

# A share has moved if it differs by this much, and by three standard errors.
_LEAST_MOVE = 0.05


def has_moved(before: tuple[int, int], after: tuple[int, int]) -> bool:
    """Say whether a share has moved. `before` and `after` are each a count and the total that it is among.

    >>> has_moved((20, 200), (50, 200)), has_moved((20, 200), (30, 200)), has_moved((0, 20), (20, 20))
    (True, False, False)
    """
    count_before, total_before = before
    count_after, total_after = after
    if min(total_before, total_after) < FEWEST_ON_A_SIDE:
        return False
    move = count_after / total_after - count_before / total_before
    pooled = (count_before + count_after) / (total_before + total_after)
    standard_error: float = (pooled * (1 - pooled) * (1 / total_before + 1 / total_after)) ** 0.5
    return abs(move) >= max(_LEAST_MOVE, 3 * standard_error)
