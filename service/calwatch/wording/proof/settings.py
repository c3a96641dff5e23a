"""What `calwatch check` says of a monitor's `version`, `challengers` and `hold_out`."""

from collections.abc import Iterator

from calwatch.config import MonitorConfig
from calwatch.config.trials.challengers import Challenger
from calwatch.config.trials.versions import scorer_name
from calwatch.wording.phrases import listed


def trials_in_words(monitor: MonitorConfig) -> Iterator[str]:
    """Yield a line for each of those keys that a monitor has."""
    if monitor.version:
        yield f"{monitor.name} charts only the scores of {monitor.scorer_name}."
    if monitor.challengers:
        challengers = [_challenger(challenger, monitor) for challenger in monitor.challengers]
        yield f"The review of {monitor.name} compares the live scores with {listed(challengers, 'and')}."
    if monitor.hold_out:
        yield (
            f"{monitor.name} expects the scores of {100 * monitor.hold_out.share:g}% of patients to come "
            "with `hidden: true`. calwatch hides nothing itself."
        )


def _challenger(challenger: Challenger, monitor: MonitorConfig) -> str:
    if not challenger.has_own_scores:
        return f"a correction of them as {challenger.name!r}"
    scorer = scorer_name(challenger.model or monitor.model, challenger.version)
    scores = f"a correction of {scorer}" if challenger.correction else scorer
    return repr(scores) if scores == challenger.name else f"{scores} as {challenger.name!r}"
