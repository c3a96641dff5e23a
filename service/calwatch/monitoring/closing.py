"""Everything that one monitor is given by some time, worked out from all the facts and with no service."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from calwatch.episodes.episode import Episodes
from calwatch.episodes.facts import Facts
from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force
from calwatch.monitoring.charting import charting_of
from calwatch.monitoring.charting.shares import ClosedEpisodes, ClosingSpan, ShareReader
from calwatch.monitoring.monitor import RunningMonitor
from calwatch.monitoring.status import OwnStatus
from calwatch.results import KeptResults


def close(
    shares: Sequence[Facts], rules: Rules, now: int, also: Callable[[Facts], None] = lambda facts: None
) -> ClosedEpisodes:
    """Close all that is due once every feed has reached `now`.

    `shares` are standing facts, each of whole patients, in the order of their patients. `also` is given the
    facts in force of each share, in any order and from any thread, so that it need not read them again.
    """

    def read(index: int) -> Facts:
        facts = in_force(shares[index])
        also(facts)
        return facts

    through = rules.follow_up.closed_by(now)
    return charting_of(rules.monitor).close(ShareReader(len(shares), read), rules, ClosingSpan(through))


def closed_episodes(facts: Facts, rules: Rules, now: int) -> Episodes:
    """Return in one table all that a monitor is given by `now`."""
    parts = list(close([facts], rules, now).parts)
    return parts[0].concat(parts)


def closed_results(facts: Facts, rules: Rules, now: int) -> KeptResults:
    """Return a monitor's results by `now`, with the join's fates: as if the monitor refused no episode."""
    return KeptResults(close([facts], rules, now).results.rows, rules.follow_up.closed_by(now))


def closed_status(facts: Facts, rules: Rules, now: int) -> OwnStatus:
    """Take a new monitor through all that has closed by `now`, and return what it then knows of itself."""
    closed = close([facts], rules, now)
    results = KeptResults(closed.results.rows, rules.follow_up.closed_by(now))
    running = RunningMonitor(rules.monitor)
    refused = []
    for episodes in closed.parts:
        refused += running.update(episodes, results=lambda since: results).refused
    return running.status(running.assess(replace(results, rows=closed.results.after_refusals(refused))))
