"""Puts a monitor's score history together from what was stored, what was read again, and what came since."""

from collections.abc import Mapping
from copy import deepcopy

from calwatch.episodes.arrivals import Frontier
from calwatch.episodes.facts import Facts
from calwatch.episodes.versions import in_force
from calwatch.monitoring.scores.deaths import count_deaths
from calwatch.monitoring.scores.history import ScoreBlock, ScoreHistory
from calwatch.monitoring.scores.mixing.counting import count_doubled


def spliced(stored: Mapping[int, ScoreBlock], recounted: ScoreHistory, first_day: int) -> ScoreHistory:
    """Return a history with the `stored` days before `first_day`, and the recounted ones from then on."""
    blocks = {}
    for number in {*stored, *recounted.changed}:
        earlier = stored.get(number) or ScoreBlock()
        later = recounted.changed.get(number) or ScoreBlock()
        length = len(earlier.histogram)
        earlier_days = first_day - number * length
        if earlier_days >= length and number in stored:
            blocks[number] = earlier
        elif earlier_days <= 0 and number in recounted.changed:
            blocks[number] = later
        elif 0 < earlier_days < length:
            blocks[number] = _spliced_block(earlier, later, earlier_days)
    return _history_of(blocks)


def with_arrivals(history: ScoreHistory, frontier: Frontier, before: Facts, after: Facts) -> ScoreHistory:
    """Return a copy of a history in which the standing facts `after` take the place of those `before`."""
    rules = frontier.rules
    renewed = _history_of(deepcopy(history.changed))
    for sign, facts in ((-1, before), (1, after)):
        events = in_force(facts)
        count_deaths(renewed, events, rules, frontier.held_from, sign)
        count_doubled(renewed, events, rules, frontier.held_from, sign)
        scores = events[events.code == rules.model]
        # An older score may be the copy of one that has been pruned.
        renewed.add(scores[scores.time >= frontier.held_from], rules, sign)
        renewed.add_patients(scores.patient, scores.time, frontier.held_from, sign)
    return renewed


def _history_of(blocks: dict[int, ScoreBlock]) -> ScoreHistory:
    """Make a history of these blocks, all of which are to be saved."""
    history = ScoreHistory(blocks, blocks.__getitem__)
    history.changed = dict(blocks)
    return history


def _spliced_block(earlier: ScoreBlock, later: ScoreBlock, days: int) -> ScoreBlock:
    """Take a block's first `days` from one, and the rest from the other."""
    block = ScoreBlock(later.histogram.copy())
    block.histogram[:days] = earlier.histogram[:days]
    zeros = [0] * len(block.histogram)
    for name in sorted({*earlier.tallies, *later.tallies}):
        block.tallies[name] = earlier.tallies.get(name, zeros)[:days] + later.tallies.get(name, zeros)[days:]
    earlier_bits = (1 << days) - 1
    for name in sorted({*earlier.seen, *later.seen}):
        if bits := earlier.seen.get(name, 0) & earlier_bits | later.seen.get(name, 0) & ~earlier_bits:
            block.seen[name] = bits
    return block
