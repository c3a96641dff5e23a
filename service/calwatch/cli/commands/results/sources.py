"""Where `diagnose`, `review` and `export` get the monitors' results: from files, or from the service."""

from collections.abc import Callable

from calwatch.cli.files import say
from calwatch.cli.progress import progress
from calwatch.config import Config
from calwatch.events.account import Account
from calwatch.extracts.recording import Recording
from calwatch.extracts.reviewing import join_recording
from calwatch.feeds.code_checks import code_warnings
from calwatch.monitoring.replay import OnShare, ReplayedResults
from calwatch.monitoring.verdicts.containment import Attempt
from calwatch.wording.phrases import Subject
from calwatch.wording.warnings import warning_in_words


def join_files(
    config: Config,
    recording: Recording,
    on_monitor: Callable[[ReplayedResults], None],
    on_share: OnShare = lambda facts, rules: None,
) -> Account:
    """Give each monitor's results to `on_monitor`, and print what is doubtful about the files.

    No status is made, so this is the only place where a user can hear that a code never came.
    """

    def take(joined: ReplayedResults) -> None:
        monitor = joined.rules.monitor
        with Attempt("reviewing") as checking:
            for warning in code_warnings(joined.rules, recording.profiles, config.feeds, is_watched=True):
                say(f"warning: {monitor.name}: {warning_in_words(warning, Subject.of(monitor, config))}")
        on_monitor(joined._replace(failure=joined.failure or checking.failure))

    account = join_recording(config, recording, progress, take, on_share)
    for doubt in account.warnings:
        say(f"warning: {doubt}")
    return account
