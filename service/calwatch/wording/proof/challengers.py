"""How a challenger's standing is put, in the review's document and in the terminal."""

from collections.abc import Sequence
from datetime import date
from typing import Literal

from calwatch.events.output import Measure
from calwatch.events.proof.challengers import ChallengerRow
from calwatch.wording.phrases import listed
from calwatch.wording.review import REASONS, count, day

Standing = Literal[
    "better", "slightly better", "worse", "slightly worse", "the same", "much alike", "undecided", "not known"
]
"""A verdict, with as much of its size as is known."""

# What is said of several challengers that stand alike, with `{}` for their names.
_CLAUSES: dict[Standing, str] = {
    "better": "{} predicted better",
    "slightly better": "{} predicted only slightly better",
    "much alike": "{} predicted about as well",
    "the same": "{} gave the same risks",
    "slightly worse": "{} predicted slightly worse",
    "worse": "{} predicted worse",
    "undecided": "it is too soon to say for {}",
    "not known": "{} cannot be judged",
}
_REASONS = {reason: clause for reason, (_, clause) in REASONS.items()} | {
    "too_few_episodes": "too few episodes can be compared",
    "too_few_untreated": "too few flagged patients went untreated to say which model was right about them",
    "labels": "one of them gives labels, and not risks",
}

SOME_ARE_BLIND = (
    "At a few scores hardly anybody went untreated. The verdict allows for any outcome of those patients."
)


def quoted(name: str) -> str:
    """Set a challenger's name apart, since one such as `next` or `corrected` would read as a plain word."""
    return f"\N{LEFT DOUBLE QUOTATION MARK}{name}\N{RIGHT DOUBLE QUOTATION MARK}"


def standing_of(row: ChallengerRow) -> Standing:
    """Say how a challenger stands. Two are much alike only if the whole interval of the gain is small."""
    if row.gain is None or row.small_gain is None:
        return "not known"
    if row.verdict != "undecided" and abs(row.gain.value) < row.small_gain:
        return "slightly better" if row.verdict == "better" else "slightly worse"
    if row.verdict == "undecided" and row.gain.low == row.gain.high == 0:
        return "the same"
    if row.verdict == "undecided" and max(-row.gain.low, row.gain.high) < row.small_gain:
        return "much alike"
    return row.verdict


def verdict_sentence(row: ChallengerRow, outcome: str) -> str:
    """Say in one sentence whether a challenger is better than the live model."""
    who = f"challenger {quoted(row.name)}"
    match standing := standing_of(row):
        case "not known":
            reason = _REASONS[row.withheld or "too_few"]
            return f"Nothing is known of whether the {who} is better than the live model, because {reason}."
        case "undecided":
            return f"It is too soon to say whether the {who} predicts {outcome} better than the live model."
        case "the same":
            return f"The {who} gave the same risks as the live model."
        case "much alike":
            return f"The {who} predicted {outcome} about as well as the live model: any difference is small."
        case "slightly better":
            return f"The {who} predicted {outcome} better than the live model, but the gain is small."
        case _:
            return f"The {who} predicted {outcome} {standing} than the live model."


def headline(rows: Sequence[ChallengerRow]) -> str:
    """Say in one sentence how a monitor's challengers stand, if it has several."""
    clauses = [
        clause.format(listed(names, "and"))
        for standing, clause in _CLAUSES.items()
        if (names := [quoted(row.name) for row in rows if standing_of(row) == standing])
    ]
    return f"Of {len(rows)} challengers to the live model, {'; '.join(clauses)}."


def basis_sentence(episodes: int | None, dates: str) -> str:
    """Say which episodes were compared. Their number is None if it would point to a handful of patients."""
    number = "" if episodes is None else f"{count(episodes)} "
    return f"First scores of the {number}episodes {dates} that both scored, corrected for treatment."


def forecast_sentence(row: ChallengerRow) -> str | None:
    """Say how much longer a verdict may take, if that can be said."""
    if standing_of(row) != "undecided" or row.gain is None:
        return None
    if row.more_episodes is None:
        return None
    return (
        f"It leans {'better' if row.gain.value > 0 else 'worse'}. If that is not chance, an answer may take "
        f"about {count(row.more_episodes)} more episodes, or several times that."
    )


def workload_sentence(challenger: Measure, live: Measure) -> str:
    """Set the challenger's share of flags beside the live model's."""
    return (
        f"At the same threshold, its first score would flag {100 * challenger.value:.0f} of 100 patients, "
        f"against {100 * live.value:.0f} for the live model."
    )


def benefit_sentence(gain: Measure) -> str:
    """Say what the challenger's flags are worth beside the live model's. It need not follow the verdict."""
    if gain.low == gain.high == 0:
        return "It would flag the same patients."
    if gain.low <= 0 <= gain.high:
        return "It is not shown that its flags would do more good, or less."
    side = "more" if gain.value > 0 else "fewer"
    low, high = sorted((abs(1000 * gain.low), abs(1000 * gain.high)))
    return (
        f"Allowing for the false ones, its flags are worth {abs(1000 * gain.value):.1f} {side} cases found "
        f"in 1,000 patients ({low:.1f} to {high:.1f})."
    )


def auc_sentence(gain: Measure) -> str:
    """Give the paired difference in AUC, which is surer than the two intervals beside it suggest."""
    return f"Its AUC differs by {gain.value:+z.3f} ({gain.low:+z.3f} to {gain.high:+z.3f}, for one look)."


def unscored_sentence(unscored: int | None, stopped: date | None, *, differ: bool) -> str:
    """Own up to the episodes that a challenger missed. Their number is None if it is a small one.

    If it has `stopped`, that is the day of its last score.
    """
    number = "a few" if unscored is None else count(unscored)
    sentence = f"It gave no risk in time for {number} episodes, which are left out."
    if stopped:
        sentence = f"It has given no risk in time since {day(stopped)}, and {number} episodes are left out."
    if differ:
        sentence += " Those were sicker or less sick than the rest, so the verdict may not hold for them."
    return sentence


def no_scores_sentence(*, has_own_scores: bool) -> str:
    """Say what to look at when not one episode can be compared."""
    if has_own_scores:
        return (
            "No closed episode has a risk from it. Unless it has only just begun, check its keys model, "
            "version and within, and that it gives risks and not labels."
        )
    return "A correction is judged only on patients who came after its fit, under the versions in fitted_to."


def superseded_sentence(name: str | None) -> str:
    """Say that the scores which a correction is for have ended. It has no `name` if it was just named."""
    who = "It" if name is None else f"The challenger {quoted(name)}"
    return f"{who} corrects a version that is no longer in use, so it can be taken out of the configuration."


def exceptions_sentence(verdict: str, parts: Sequence[str]) -> str:
    """Name the periods, versions and groups whose verdict is not that of all the episodes."""
    return f"It was {verdict} in {listed(parts, 'and')}."
