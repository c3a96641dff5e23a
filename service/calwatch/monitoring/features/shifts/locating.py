"""Turns the shifts of all places into as few warnings as will tell of them.

A shift in one large group also shows among everyone, and one among everyone shows in each group. So each is
moved to the simplest place that explains it. Those of one place that began together then make a cluster.
"""

from dataclasses import dataclass, replace

from calwatch.monitoring.features.blocks import EVERYONE, Place
from calwatch.monitoring.features.shifts.courses import SIGNS, FeatureShift
from calwatch.monitoring.features.shifts.series import BLANKS, DailyTally

Tallies = dict[Place, DailyTally]
"""The daily tally of one measure of one feature, in each place."""

# A shift is described by its days up to so many after it was noticed.
_DAYS_TO_DESCRIBE = 7
# A shift is a group's own if the other patients moved by less than this share of its move.
_SHARE_ELSEWHERE = 0.5
# It is not if they went by so many standard deviations and errors, and most groups by this share of its move.
_CLEAR_MOVE = 0.7
_CLEAR_Z = 6
_SHARE_IN_MOST = 0.15
# Shifts of different features belong together if they began within so many days.
_DAYS_APART = 3
_FEWEST_VALUES = 10


@dataclass(frozen=True)
class Cluster:
    """Shifts that make one warning."""

    shifts: list[FeatureShift]

    @property
    def noticed(self) -> int:
        return min(shift.first_noticed for shift in self.shifts)

    @property
    def end(self) -> int | None:
        """The first day on which none of them stood."""
        ends = [shift.end for shift in self.shifts]
        return None if None in ends else max(filter(None, ends))

    @property
    def told(self) -> list[FeatureShift]:
        """Those that stand, or all if none does. The one to name comes first."""
        shifts = [shift for shift in self.shifts if shift.end is None] or self.shifts
        return sorted(shifts, key=lambda shift: (SIGNS.index(shift.sign), shift.noticed, -shift.evidence))


def first_days(shift: FeatureShift) -> slice:
    """Give the days that describe a shift: up to a week after it was noticed, unless it was soon over."""
    is_brief = shift.end is not None and shift.end <= shift.noticed + 2 * _DAYS_TO_DESCRIBE
    return slice(shift.start, shift.noticed + 1 + (0 if is_brief else _DAYS_TO_DESCRIBE))


def located(shifts: list[FeatureShift], tallies: dict[tuple[int, int], Tallies]) -> list[FeatureShift]:
    """Move each shift to the simplest place. `tallies` has those of each shift's feature and measure."""
    places = [_simplest_place(shift, tallies[shift.feature, shift.measure]) for shift in shifts]
    everywhere = [shift for shift, place in zip(shifts, places, strict=True) if place == EVERYONE]
    # A small group is slow to show a shift, and may then mistake when it began.
    places = [
        EVERYONE if any(_is_part_of(shift, whole) for whole in everywhere) else place
        for shift, place in zip(shifts, places, strict=True)
    ]
    at_home = [shift for shift, place in zip(shifts, places, strict=True) if place == shift.place]
    moved = []
    for shift, place in zip(shifts, places, strict=True):
        if place == shift.place:
            continue
        twins = [other for other in at_home if other.place == place and _are_one_change(shift, other)]
        twin = max(twins, key=lambda other: other.noticed, default=None)
        if twin is None:
            moved.append(replace(shift, place=place))
            continue
        # It counts only for when the change was noticed, since its own place shows better when that ended.
        moved.append(replace(twin, first_noticed=min(shift.noticed, twin.noticed)))
        if (
            twin.has_come_back
            and twin.end
            and _outlasts(shift, twin.end, tallies[shift.feature, shift.measure])
        ):
            moved.append(replace(shift, first_noticed=max(twin.end, shift.noticed)))
    return at_home + moved


def clusters_of(shifts: list[FeatureShift]) -> list[Cluster]:
    """Put together the shifts of one place that began together, or are of one feature at one time."""
    clusters: list[Cluster] = []
    for shift in sorted(
        shifts, key=lambda shift: (shift.first_noticed, shift.place, shift.feature, shift.measure)
    ):
        for cluster in clusters:
            first = cluster.shifts[0]
            if first.place == shift.place and (
                abs(first.start - shift.start) <= _DAYS_APART
                or any(_are_one_change(shift, other) for other in cluster.shifts)
            ):
                cluster.shifts.append(shift)
                break
        else:
            clusters.append(Cluster([shift]))
    return clusters


def _is_part_of(shift: FeatureShift, whole: FeatureShift) -> bool:
    """Whether a shift began within days of the same one among everyone."""
    is_same = (shift.feature, shift.measure, shift.sign) == (whole.feature, whole.measure, whole.sign)
    return (
        is_same and abs(shift.start - whole.start) <= 2 * _DAYS_TO_DESCRIBE and _are_one_change(shift, whole)
    )


def _are_one_change(one: FeatureShift, other: FeatureShift) -> bool:
    """Whether two shifts are of the same feature's blanks, or of its values, and overlap in time."""
    if one.feature != other.feature or (one.measure == BLANKS) != (other.measure == BLANKS):
        return False
    return (one.end is None or other.start < one.end) and (other.end is None or one.start < other.end)


def _simplest_place(shift: FeatureShift, tallies: Tallies) -> Place:
    """Find the group to which a shift is confined, or else give everyone."""
    days = first_days(shift)
    own_move, _ = _move(tallies[shift.place], shift, days)
    weights = {}
    for place, daily in tallies.items():
        move, count = _move(daily, shift, days)
        others = tallies[EVERYONE].less(daily)
        move_elsewhere, count_elsewhere = _move(others, shift, days)
        is_rival = place == shift.place or place[0] != shift.place[0]
        if place == EVERYONE or not is_rival or count < _FEWEST_VALUES or move * own_move <= 0:
            continue
        if (
            count_elsewhere
            and move_elsewhere / move < _SHARE_ELSEWHERE
            and not _is_in_most(shift, place, tallies)
        ):
            # This is the group's part in the sum of squares, so the most telling group has the most.
            weights[place] = count * move**2
    move, count = _move(tallies[EVERYONE], shift, days)
    best = max(weights, key=lambda place: weights[place], default=EVERYONE)
    if shift.place in weights:
        return best
    return best if weights.get(best, 0) > 0.5 * count * move**2 else EVERYONE


def _is_in_most(shift: FeatureShift, place: Place, tallies: Tallies) -> bool:
    """Whether the other groups have clearly moved too, if less. Chance makes one of them the highest."""
    days = first_days(shift)
    others = tallies[EVERYONE].less(tallies[place])
    move_elsewhere, count = _move(others, shift, days)
    least_move = max(_CLEAR_MOVE, _CLEAR_Z / max(count, 1) ** 0.5)
    if abs(move_elsewhere) < least_move * others.over(shift.reference).variance ** 0.5:
        return False
    own_move, _ = _move(tallies[place], shift, days)
    moves = [_move(daily, shift, days) for other, daily in tallies.items() if other[0] == place[0]]
    shares = sorted(move / own_move for move, count in moves if count >= _FEWEST_VALUES)
    return shares[(len(shares) - 1) // 2] >= _SHARE_IN_MOST


def _move(daily: DailyTally, shift: FeatureShift, days: slice) -> tuple[float, float]:
    """Say how far a mean is on some days from its weekdays before a shift, and how many values show it."""
    before = daily.over(shift.reference)
    after = daily.over(days)
    move = after.mean - daily.expected(days, shift.reference)
    return move, after.number if before.number >= _FEWEST_VALUES else 0


def _outlasts(shift: FeatureShift, day: int, tallies: Tallies) -> bool:
    """Whether a group is still shifted after a day on which everyone seemed to be back."""
    if shift.place == EVERYONE or (shift.end is not None and shift.end <= day):
        return False
    at_first, _ = _move(tallies[shift.place], shift, first_days(shift))
    since, count = _move(tallies[shift.place], shift, slice(day, shift.end))
    return count >= 3 * _FEWEST_VALUES and since * at_first > 2 / 3 * at_first**2
