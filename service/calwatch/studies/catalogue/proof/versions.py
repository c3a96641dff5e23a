"""What a monitor says after a new version of its model, read weekly for half a year.

A mild hospital monitors 60 patients a day. On day 240 a new version takes over every score, in the middle of
stays too, and multiplies the first one's odds by some factor. If an alarm is raised by then, for a change on
day 180, the monitor is restarted from the new version's first day. Each run counts any page after that day,
the first answer that `recovery` gives, and any `versions_mixed`, which would be needless.
"""

import math
from collections import Counter
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import expit, logit

from calwatch.episodes.facts import Facts
from calwatch.episodes.results.descriptions import describe
from calwatch.episodes.rules import Rules
from calwatch.events.coded import Coded
from calwatch.events.times import DAY
from calwatch.simulation.estimates import median, share
from calwatch.simulation.ordinary import MILD, step, watching
from calwatch.studies.proof.asking import AskedHospital, day_of_page, treated_on_later_scores
from calwatch.studies.proof.cells import Tried, draw_columns, ever, in_turn, rows_of
from calwatch.studies.study import Study
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CHANGE_DAY = 180
_VERSION_DAY = 240
_LAST_DAY = _VERSION_DAY + 26 * 7


class Replacement(NamedTuple):
    """What multiplies the true odds from some day on, and what the new version multiplies its own by."""

    true_odds: float
    since: int
    new_odds: float
    treats_much: bool = False


CELLS = {
    "mends a model that was always out by 2": Replacement(2, 0, 2),
    "mends it after an alarm": Replacement(2, _CHANGE_DAY, 2),
    "mends it after an alarm, four in ten treated": Replacement(2, _CHANGE_DAY, 2, treats_much=True),
    "leaves it out by 1.5 after an alarm": Replacement(2, _CHANGE_DAY, 2 / 1.5),
    "puts a right model out by 2": Replacement(1, 0, 0.5),
}


class AfterVersion(NamedTuple):
    """What was said in one run. Days count from the new version, and are infinite for what never came."""

    days_to_page: float
    answer: str
    """The first answer that `recovery` gives, the page if that came first, or what it waits for."""
    days_to_answer: float
    was_called_mixed: bool


def _with_versions(facts: Facts, rules: Rules, new_odds: float) -> Facts:
    """Name each score's version, and multiply the odds of the new one's."""
    is_score = facts.code == rules.model
    is_new = is_score & (facts.time >= _VERSION_DAY * DAY)
    value = facts.value.copy()
    value[is_new] = expit(logit(value[is_new]) + math.log(new_odds))
    versions = Coded.listed([None, "1", "2"], is_score.astype(np.intp) + is_new)
    description = describe(versions, Coded.repeated(None, len(facts)), set(), set())
    return replace(facts, value=value, description=description)


def run(cell: Replacement, follow_up: str, rng: np.random.Generator) -> AfterVersion:
    rules = watching(follow_up)
    patients = MILD.admit(rng, 60, _LAST_DAY, rules).shifted(step(cell.since, cell.true_odds))
    if cell.treats_much:
        patients = treated_on_later_scores(patients, rules, rng)
    asked = AskedHospital(
        lambda *days: _with_versions(patients.between(*days).facts(rules), rules, cell.new_odds), rules
    )
    asked.quietly_to(cell.since or _VERSION_DAY)
    if cell.since and asked.advance_to(_VERSION_DAY):
        asked.running.restart(_VERSION_DAY * DAY)

    found = AfterVersion(math.inf, "nothing", math.inf, was_called_mixed=False)
    while asked.day < _LAST_DAY:
        is_answered = math.isfinite(found.days_to_answer)
        for page in asked.advance_to(_LAST_DAY if is_answered else asked.day + 7):
            found = found._replace(days_to_page=min(found.days_to_page, day_of_page(page) - _VERSION_DAY))
        if is_answered:
            break
        status = asked.status()
        if status.recovery is None and math.isfinite(found.days_to_page):
            return found._replace(answer="the page", days_to_answer=found.days_to_page)
        if any(warning.kind == "versions_mixed" for warning in status.warnings):
            found = found._replace(was_called_mixed=True)
        if recovery := status.recovery:
            if recovery.verdict == "not_yet_known":
                found = found._replace(answer=f"not yet known ({recovery.obstacle or 'too few cases'})")
            else:
                found = found._replace(answer=recovery.verdict, days_to_answer=asked.day - _VERSION_DAY)
    return found


def _columns(runs: list[AfterVersion]) -> Row:
    answers = Counter(found.answer for found in runs)
    return {
        "paged": ever(found.days_to_page for found in runs),
        "days to the page": median([found.days_to_page for found in runs]),
        "first answer": ", ".join(f"{answer} {count}" for answer, count in answers.most_common()),
        "days to it": median([found.days_to_answer for found in runs]),
        "versions_mixed": share([found.was_called_mixed for found in runs]),
    }


def table(results: list[Tried[AfterVersion]]) -> list[Row]:
    return rows_of(results, CELLS, _columns)


def draw(figure: "Figure", results: list[Tried[AfterVersion]]) -> None:
    draw_columns(figure, table(results), ["paged"], "Share of runs with a page within half a year")


STUDY = Study("What is said after a new version?", 80, in_turn(CELLS, run), table, draw)
