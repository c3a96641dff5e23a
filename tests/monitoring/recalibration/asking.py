"""Asks for the correction of a simulated hospital's model, through the join and the chart."""

from dataclasses import dataclass

import numpy as np

from calwatch.config import Config
from calwatch.events.times import DAY
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.closing import close
from calwatch.monitoring.recalibration.fitting import DeclinedError, recalibrate
from calwatch.monitoring.scores.history import ScoreHistory
from calwatch.results import KeptResults
from calwatch.simulation.ordinary import STILL, watching
from calwatch.studies.proof.asking import treated_on_later_scores


@dataclass
class Watched:
    """A monitor that has been given all of a hospital's patients."""

    config: Config
    running: RunningMonitor
    kept: KeptResults

    def ask(self, since=None, day=None, **more):
        """Return the correction or else the obstacle, from the results up to any `day`."""
        kept = self.kept
        if day is not None:
            kept = KeptResults(kept.rows[kept.rows.opened < day * DAY], kept.through)
        try:
            return recalibrate(self.running, kept, ScoreHistory(), since, self.config, **more)
        except DeclinedError as error:
            return error.obstacle


def watched(*changes, days=200, a_day=60, follow_up="fixed", chart=None, treats_much=False, **keys):
    """Watch a still hospital. If it `treats_much`, any high score of a stay may bring treatment."""
    rules = watching(follow_up, chart, **keys)
    rng = np.random.default_rng(0)
    patients = STILL.admit(rng, a_day, days, rules)
    facts = (treated_on_later_scores(patients, rules, rng) if treats_much else patients).facts(
        rules, *changes
    )
    closed = close([facts], rules, days * DAY, lambda facts: None)
    running = RunningMonitor(rules.monitor)
    for episodes in closed.parts:
        running.update(episodes)
    config = Config(pseudonym_key="key", monitors=(rules.monitor,))
    return Watched(config, running, KeptResults(closed.results.rows, rules.follow_up.closed_by(days * DAY)))
