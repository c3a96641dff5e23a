"""Since when a monitor's challengers and hold-out have been read, so that a change spoils no row.

Workers drop the scores of a model that no monitor names, and read `hidden` only for a hold-out. So what is
held of an episode that opened around such a change is not all that was sent. Times are event times.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from pydantic import BaseModel

from calwatch.episodes.rules import Rules
from calwatch.events.times import LONG_AGO, NEVER, micros
from calwatch.results import Results
from calwatch.results.arms import Arm

# The oldest changes of the share are dropped beyond this number, so that the stored state stays small.
_MOST_SHARES = 100


class TrialProgress(BaseModel):
    """What the join's state says of one monitor's `challengers` and `hold_out`."""

    challengers_after: dict[int, int] = {}
    """By the code of each challenger's scores, the time after which none of them was dropped."""
    arms_after: int | None = None
    """The time after which every score's `hidden` was read. It is None while there is no hold-out."""
    shares: list[tuple[int, float]] = []
    """As `KeptResults.shares`."""

    def take_on(self, rules: Rules, latest_read: Callable[[], int], *, is_starting: bool) -> None:
        """Note a monitor's settings. One that `is_starting` is new, or has been out of the configuration.

        `latest_read` gives the latest event time among the records that were read under earlier settings.
        """
        known = {} if is_starting else self.challengers_after
        self.challengers_after = {
            code: known[code] if code in known else latest_read() for code in rules.challengers.values()
        }

        hold_out = rules.monitor.hold_out
        if hold_out is None:
            self.arms_after = None
            return
        if is_starting or self.arms_after is None:
            self.arms_after = latest_read()
        if not self.shares or self.shares[-1][1] != hold_out.share:
            since = latest_read() if self.shares else LONG_AGO
            earlier = [(after, share) for after, share in self.shares if after < since]
            self.shares = [*earlier, (since, hold_out.share)][-_MOST_SHARES:]

    def note_read_again(self, rules: Rules, deleted_through: int, seam: int = LONG_AGO) -> None:
        """Note that the episodes which opened after a `seam` have been joined again from Kafka.

        It has deleted the predictions up to the time `deleted_through`.
        """
        # A record that it has deleted may have come out of order, and so be later than some that it holds.
        whole_after = LONG_AGO if deleted_through == LONG_AGO else deleted_through + rules.grace
        self.challengers_after = {
            code: max(min(time, seam), whole_after) for code, time in self.challengers_after.items()
        }

    def note_first_hidden(self, rows: Results) -> None:
        """Let the arms begin with the first hidden one among rows that were joined again, if that is earlier.

        Before that, the scores were shown because there was no hold-out, and not by chance.
        """
        if self.arms_after is not None:
            first_hidden = int(rows.opened[rows.arm == Arm.hidden].min(initial=NEVER))
            self.arms_after = min(self.arms_after, first_hidden - 1)

    def take_back(self, present: int) -> None:
        """Bring every time back to the `present`, after a clock has run ahead."""
        self.challengers_after = {code: min(time, present) for code, time in self.challengers_after.items()}
        self.shares = [(min(after, present), share) for after, share in self.shares]
        if self.arms_after is not None:
            self.arms_after = min(self.arms_after, present)

    def without_unsure(self, rows: Results, rules: Rules) -> Results:
        """Take from new rows each challenger's score, and each arm, that may rest on what was not read."""
        for challenger in rules.monitor.challengers:
            code = rules.challengers.get(challenger.name)
            if code in rows.challengers and code in self.challengers_after:
                # The score nearest to the opening is taken, so a lost one from further back displaces none.
                is_unsure = rows.opened <= self.challengers_after[code] + micros(challenger.within)
                scores = np.where(is_unsure, np.nan, rows.challengers[code])
                rows = replace(rows, challengers={**rows.challengers, code: scores})
        if self.arms_after is None:
            return rows
        is_sure = rows.opened > self.arms_after
        arm = np.where(is_sure, rows.arm, np.uint8(Arm.unknown))
        return replace(rows, arm=arm, switched_arm=rows.switched_arm & is_sure)
