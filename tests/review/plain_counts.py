"""The figures of some episodes from `by_hand.py`, by the textbook and with no correction.

It uses nothing of calwatch. A figure is None where its denominator is 0.
"""

from collections import Counter, defaultdict
from itertools import product
from statistics import median

import numpy as np

from tests.review.years import GROUPS, THRESHOLD

MISSING = "(missing)"
_PERIOD_OF = {
    "month": lambda day: f"{day.year}-{day.month:02d}",
    "quarter": lambda day: f"{day.year}-Q{(day.month + 2) // 3}",
    "year": lambda day: str(day.year),
}


def sorted_into_rows(episodes, every):
    """Return the episodes of each row of a review, by its period, version, `by` and lower-case group."""
    rows = defaultdict(list)
    for episode in episodes:
        periods = [None, _PERIOD_OF[every](episode.day)]
        versions = [None, episode.version or MISSING]
        groups = [(None, None), *((by, episode.groups.get(by, MISSING)) for by in GROUPS)]
        for period, version, group in product(periods, versions, groups):
            rows[period, version, *group].append(episode)
    return {key: members for key, members in rows.items() if _closed(members)}


def counts(episodes):
    """Return the fields of a row that no treatment changes the meaning of."""
    closed = _closed(episodes)
    return {
        "episodes": dict(Counter(episode.fate for episode in closed)),
        "first_day": min(episode.day for episode in closed).isoformat(),
        "last_day": max(episode.day for episode in closed).isoformat(),
        "observed": sum(episode.is_case for episode in closed),
        "predicted": sum(episode.predicted for episode in episodes),
    }


def alerts_given(episodes):
    """Return the figures of the alerts that clinicians really got."""
    closed = _closed(episodes)
    flagged = [episode for episode in closed if episode.alerts]
    alerts = sum(episode.alerts for episode in closed)
    days = sum(episode.days_at_risk for episode in closed)
    return {
        "flagged": len(flagged),
        "alerts": alerts,
        "patient_days": days,
        "per_100_days": _over(100 * alerts, days),
        "treated_after_alert": _share([episode.is_treated_after_alert for episode in flagged]),
    }


def alerts_for_cases(episodes):
    """Return what the alerts of the monitored episodes cost and gained for each case."""
    flagged = [episode for episode in monitored(episodes) if episode.alerts]
    leads = [episode.lead_hours for episode in flagged if episode.is_case]
    return {"flags_per_case": _over(len(flagged), len(leads)), "lead_hours": median(leads) if leads else None}


def first_windows(episodes):
    """Return the counts of which the level is the ratio."""
    ended = [episode for episode in monitored(episodes) if episode.window_has_ended]
    return {
        "episodes": len(ended),
        "observed": sum(episode.is_case_in_window for episode in ended),
        "predicted": sum(episode.first_risk for episode in ended),
    }


def at_threshold(episodes, threshold):
    """Return the measures of flagging the monitored episodes whose highest score reaches a threshold."""
    table = Counter((episode.highest_risk >= threshold, episode.is_case) for episode in monitored(episodes))
    true_flags = table[True, True]
    false_flags = table[True, False]
    return {
        "flag_rate": _over(true_flags + false_flags, table.total()),
        "sensitivity": _over(true_flags, true_flags + table[False, True]),
        "specificity": _over(table[False, False], table[False, False] + false_flags),
        "ppv": _over(true_flags, true_flags + false_flags),
        "net_benefit": _over(true_flags - false_flags * threshold / (1 - threshold), table.total()),
    }


def estimates(episodes):
    """Return every estimate of a row."""
    windows = first_windows(episodes)
    return {
        "level": _over(windows["observed"], windows["predicted"]),
        "slope": _slope(monitored(episodes)),
        "auc": _auc(monitored(episodes)),
        **at_threshold(episodes, THRESHOLD),
    }


def monitored(episodes):
    return [episode for episode in episodes if episode.fate == "monitored"]


def _auc(episodes):
    """Compare every case with every other episode."""
    cases = [episode.highest_risk for episode in episodes if episode.is_case]
    others = [episode.highest_risk for episode in episodes if not episode.is_case]
    return float(np.sign(np.subtract.outer(cases, others)).mean() + 1) / 2 if cases and others else None


def _slope(episodes):
    """Fit a logistic regression by Newton's method. There is no fit unless cases and others overlap."""
    risk = np.array([episode.first_risk for episode in episodes])
    is_case = np.array([episode.is_case_in_window for episode in episodes], bool)
    cases = risk[is_case]
    others = risk[~is_case]
    if not (len(cases) and len(others) and cases.min() < others.max() and others.min() < cases.max()):
        return None
    terms = np.column_stack([np.ones(len(risk)), np.log(risk / (1 - risk))])
    line = np.zeros(2)
    for _ in range(100):
        fitted = 1 / (1 + np.exp(-terms @ line))
        step = np.linalg.solve(terms.T * fitted * (1 - fitted) @ terms, terms.T @ (is_case - fitted))
        line += step
        if np.abs(step).max() < 1e-9:
            return float(line[1])
    raise AssertionError("the regression did not converge")


def _closed(episodes):
    return [episode for episode in episodes if episode.fate != "open"]


def _share(flags):
    return _over(sum(flags), len(flags))


def _over(part, whole):
    return part / whole if whole else None
