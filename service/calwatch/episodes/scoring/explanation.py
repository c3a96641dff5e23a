"""What `calwatch explain` says of an episode's challengers and of its arm."""

import math

from calwatch.episodes.explanation import ExplainedEvent
from calwatch.episodes.rules import Rules
from calwatch.episodes.scoring.trials import Trials
from calwatch.events.times import LONG_AGO, NEVER, format_time
from calwatch.results.arms import Arm

_ARMS = {
    Arm.shown: "the first score was shown",
    Arm.hidden: "the first score was hidden",
    Arm.unknown: "it is not known whether the first score was shown",
}


def explained_trials(
    trials: Trials, episode: int, opened: int, rules: Rules, held_from: int = LONG_AGO
) -> list[ExplainedEvent]:
    """Give a line for each challenger that has scores of its own, and one for the hold-out.

    `episode` is a place in `trials`. Challengers' scores from before `held_from` may have been deleted.
    """
    lines = []
    for name, code in rules.challengers.items():
        time = int(trials.matched[code].time[episode])
        risk = float(trials.matched[code].risk[episode])
        event = f"challenger {name}"
        if _may_be_deleted(time, opened, rules, held_from):
            lines.append(ExplainedEvent(format_time(opened), event, "its scores are no longer held"))
        elif time == NEVER:
            role = "it had no score in force, and gave none in time, so it is not compared"
            lines.append(ExplainedEvent(format_time(opened), event, role))
        elif math.isnan(risk):
            role = "its score is a label or is marked used_for_training, so it is not compared"
            lines.append(ExplainedEvent(format_time(time), event, role))
        else:
            role = "goes with the first score"
            lines.append(ExplainedEvent(format_time(time), f"{event}, risk {risk:g}", role))
    if rules.monitor.hold_out:
        role = _ARMS[Arm(trials.arm[episode])]
        if trials.switched_arm[episode]:
            role += ", and the patient also had a score in the other arm"
        lines.append(ExplainedEvent(format_time(opened), "hold-out", role))
    return lines


def _may_be_deleted(found: int, opened: int, rules: Rules, held_from: int) -> bool:
    """Tell whether a deleted score may have gone with the episode, and not the one whose time is `found`."""
    if found <= opened:
        return False
    reach = rules.challenger_lasts if found == NEVER else found - opened
    return opened - reach < held_from
