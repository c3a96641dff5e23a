"""Simulated results that a challenger has scored too."""

from dataclasses import replace

from calwatch.episodes.scoring.scorers import Scorer
from tests.review import tables

NEXT = [{"name": "next", "model": "next"}]


def with_scores(rows, **scores):
    """Add the first scores of some shadow models, each given by its name."""
    return replace(rows, challengers={Scorer.of(model, ()).code: risk for model, risk in scores.items()})


def standing(rows, risk, **settings):
    """Return how a challenger that gave these risks stands on all the episodes."""
    (found,) = tables.review(with_scores(rows, next=risk), challengers=NEXT, **settings).rows[0].challengers
    return found
