"""The rows of docs/reference/results.md, worked out hour by hour for one subject at a time.

Every event is on the hour, and no subject has two scores with one time and one risk.
"""

import math
from datetime import datetime, timedelta

from tests.ward import START, micros_at

_HOUR = timedelta(hours=1)


def literal_results(monitor, events, through):
    """Return each episode that has a row by the hour `through`, as a dict of the row's columns."""
    records = [
        {**record, "hour": (datetime.fromisoformat(record["time"]) - START) // _HOUR} for _, record in events
    ]
    records = [record for place, record in enumerate(records) if record not in records[:place]]

    def visit_of(record):
        return record.get("encounter_id") if monitor.join_on == "encounter" else None

    rows = []
    for patient, visit in {(r["patient_id"], visit_of(r)) for r in records if "model" in r}:
        of_patient = [r for r in records if r["patient_id"] == patient]
        highest_first = sorted((r for r in of_patient if "model" in r), key=lambda r: -r["risk"])
        scores = {r["hour"]: r for r in highest_first if visit_of(r) == visit}
        happened = [
            (r["hour"], r["code"])
            for r in of_patient
            if r.get("given") or r.get("occurred")
            if visit_of(r) == visit or None in (visit, visit_of(r))
        ]
        end = -1
        for opened in sorted(scores):
            if end < opened <= through:
                story = _Story(monitor, scores, happened, opened)
                end = story.end
                # The default `redis.retention` is a week.
                follows_on = any(opened - 168 <= score["hour"] < opened for score in highest_first)
                rows.append(story.row(through) | {"is_first": story.is_continuous or not follows_on})
    return rows


class _Story:
    """One episode, with its times in hours."""

    def __init__(self, monitor, scores, happened, opened):
        self.monitor = monitor
        self.scores = scores
        self.opened = opened
        self.is_continuous = monitor.follow_up == "continuous"
        self.window = monitor.outcome.window // _HOUR
        self.end = opened + self.window
        for hour in sorted(scores):
            if self.is_continuous and opened < hour <= self.end:
                self.end = hour + self.window

        def hours(codes, since, until):
            return sorted((hour, code) for hour, code in happened if code in codes and since <= hour <= until)

        left = min([self.end, *(hour for hour, _ in hours(monitor.outcome.until, opened, self.end))])
        onsets = hours(monitor.outcome.codes, opened - monitor.outcome.lookback // _HOUR, left)
        self.onset = onsets[0][0] if onsets else None
        self.observed_until = max(opened, self.onset) if onsets else left
        self.is_early = bool(onsets) and self.onset < opened + monitor.outcome.starts // _HOUR

        rule = monitor.treatment
        counts_until = self.onset if onsets else left
        if not self.is_continuous:
            counts_until = min(counts_until, opened + rule.window // _HOUR)
        doses = hours(rule.codes, opened - rule.lookback // _HOUR, counts_until)
        if rule.distinct:
            doses = sorted({code: (hour, code) for hour, code in reversed(doses)}.values())
        self.treated = doses[rule.min_count - 1][0] if len(doses) >= rule.min_count else None
        self.stop = self.observed_until
        if self.treated is not None:
            self.stop = min(max(opened, self.treated), self.observed_until)
        if self.is_continuous and self.is_early and self.stop == self.observed_until:
            self.treated = None

    def risk_before(self, hour):
        return self.scores[max([self.opened, *(h for h in self.scores if self.opened <= h < hour)])]["risk"]

    def row(self, through):
        opened = self.opened
        first = self.scores[opened]
        now = through if self.is_continuous else math.inf
        threshold = self.monitor.threshold
        last = min(self.stop if self.treated == self.stop else self.stop - 1, now)
        at_risk = [hour for hour in sorted(self.scores) if opened <= hour <= max(opened, last)]
        risks = [self.scores[hour]["risk"] for hour in at_risk]
        rises = [
            hour
            for hour, before, risk in zip(at_risk, [0, *risks], risks, strict=False)
            if threshold and before < threshold <= risk
        ]

        def seconds(hour):
            return None if hour is None or hour > now else 3600 * (hour - opened)

        row = {
            "opened": micros_at(opened),
            "is_final": self.observed_until <= now,
            "first_risk": first["risk"],
            "highest_risk": max(risks),
            "threshold": threshold,
            "alerts": len(rises),
            "to_alert": seconds(rises[0] if rises else None),
            "to_treatment": seconds(self.treated),
            "to_onset": seconds(None if self.onset is None else self.observed_until),
            "to_end": seconds(min(self.observed_until, now)),
            "had_onset": seconds(self.onset) is not None,
            "version": first.get("model_version"),
            "covariates.unit": (first.get("covariates") or {}).get("unit"),
        }
        return row | self._time_at_risk(through, risks[-1]) if self.is_continuous else row

    def _time_at_risk(self, through, last_risk):
        opened = self.opened
        threshold = self.monitor.threshold or 0.2

        def band(risk):
            odds_ratio = risk / (1 - risk) / (threshold / (1 - threshold))
            return sum(odds_ratio >= edge for edge in (1 / 4, 1 / 2, 1, 2, 4))

        exposure = [0] * 6
        predicted = 0
        for hour in range(opened + 1, min(self.stop, through) + 1):
            exposure[band(self.risk_before(hour))] += 3600
            if hour > opened + self.monitor.outcome.starts // _HOUR:
                predicted -= math.log(1 - self.risk_before(hour)) / self.window
        window_end = min(self.stop, opened + self.window)
        stops_window = window_end == self.stop <= through
        is_too_early = self.is_early and self.treated is None
        return {
            "exposure": exposure,
            "last_band": band(last_risk),
            "predicted": predicted,
            "window_counts": window_end <= through and not is_too_early,
            "window_onset": stops_window
            and self.treated is None
            and self.onset is not None
            and not self.is_early,
            "window_cut_short": stops_window and (self.treated is not None or self.is_early),
            "window_followed": (min(window_end, through) - opened) / self.window,
            "window_last_risk": self.risk_before(min(window_end, through)),
        }
