"""`calwatch.replay`, for notebooks and scripts."""

import html
import io
import os
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet
from threadpoolctl import threadpool_limits

from calwatch.config import Config
from calwatch.config.load import config_from, load_config
from calwatch.errors import InputError
from calwatch.events.account import Account
from calwatch.events.diagnosis import Diagnoses
from calwatch.events.inputs import Feed
from calwatch.events.review import Every
from calwatch.events.status import ReplayStatus
from calwatch.events.times import given_time
from calwatch.extracts.diagnosing import Diagnosable
from calwatch.extracts.episode_table import KnownIds, episode_table
from calwatch.extracts.features.columns import stacked
from calwatch.extracts.recording import Recording, read_recording
from calwatch.extracts.replaying import replay_recording
from calwatch.extracts.reviewing import review_joined
from calwatch.formats.blocks import File, InMemory
from calwatch.formats.file_events import FileEvents
from calwatch.monitoring.holes.records import feed_records
from calwatch.monitoring.replay import Replayed, ReplayedResults
from calwatch.monitoring.reviews import ReviewScope, given_day
from calwatch.web.report import render_report

_UNWRITABLE = (pa.ArrowException, AttributeError, OverflowError, TypeError, ValueError)


@dataclass(frozen=True, repr=False)
class Replay:
    """What `replay` returns. As the last value of a notebook's cell, it shows the report."""

    status: dict[str, Any]
    """What `calwatch replay --json` prints."""
    episodes: pa.Table = field(compare=False)
    """A row for each episode of each monitor. It holds the ids of patients."""
    report: str
    """The self-contained HTML report."""
    _make_review: Callable[[], dict[str, Any]] = field(compare=False)
    _diagnose: Callable[[str, str | date | None], dict[str, Any]] = field(compare=False)

    @cached_property
    def review(self) -> dict[str, Any]:
        """What `calwatch review --json` prints. It is worked out when it is first read."""
        return self._make_review()

    def diagnose(self, monitor: str, since: str | date | None = None) -> dict[str, Any]:
        """Return what `calwatch diagnose --json` prints: where the extra cases sit, and what moved.

        Args:
            monitor: The monitor's name.
            since: The first day after the change. By default, that of the monitor's alarm or of its latest
                warning `features_shifted`, and with neither the first day of all.

        Raises:
            ValueError: For an unknown monitor, one with no episodes, or a day that is bad or beyond the data.
        """
        try:
            return self._diagnose(monitor, since)
        except InputError as error:
            raise ValueError(str(error)) from None

    def __repr__(self) -> str:
        monitors = self.status["monitors"]
        return "\n".join(f"{monitor['name']}: {monitor['verdict']['sentence']}" for monitor in monitors)

    def _repr_html_(self) -> str:
        # In a frame, the report's style cannot reach the notebook.
        frame = 'sandbox title="calwatch report" style="width: 100%; height: 900px; border: 0"'
        return f'<iframe {frame} srcdoc="{html.escape(self.report)}"></iframe>'


def replay(
    config: str | os.PathLike[str] | Mapping[str, Any],
    *,
    predictions: object,
    outcomes: object,
    treatments: object = None,
    as_of: str | date | None = None,
    skip_invalid: bool = False,
    every: Every = "quarter",
    first_day: str | date | None = None,
    last_day: str | date | None = None,
) -> Replay:
    """Run the monitors over data frames or files, as `calwatch replay` does.

    So a monitor has a calendar chart unless it sets `alpha`, `horizon`, `known` or `method`.

    Args:
        config: The path of a configuration, or the same keys as a dict.
        predictions: A path, a data frame of pandas, Polars or Arrow, or a list of those. A dict of them gives
            each a name, by which `inputs.FEED.files` can match it.
        outcomes: The outcomes, in any of the same forms.
        treatments: The treatments, in any of the same forms. Leave them out if no monitor lists any.
        as_of: The time up to which the data are complete. By default, the latest time in them.
        skip_invalid: Count bad rows and go on.
        every: The length of a period in the result's `review`: "month", "quarter" or "year".
        first_day: The `review` leaves out episodes that opened before this day. Nothing else does.
        last_day: The `review` leaves out episodes that opened after this day.

    Raises:
        ValueError: For bad input, with its place and cause. A data frame's rows are counted from 1.

    >>> import pyarrow as pa
    >>> scores = pa.table({"patient_id": ["a", "b"], "time": ["2026-03-01"] * 2, "risk": [0.6, 0.1]})
    >>> deaths = pa.table({"patient_id": ["a"], "time": ["2026-03-04"], "code": ["death"]})
    >>> monitor = {"name": "m", "model": "m", "outcome": {"codes": ["death"], "window": "30d"}, "grace": "1d"}
    >>> config = {"inputs": {"predictions": {"constants": {"model": "m"}}}, "monitors": [monitor]}
    >>> result = replay(config, predictions=scores, outcomes=deaths, as_of="2026-06-01")
    >>> result.episodes.select(["patient_id", "outcome"]).to_pylist()
    [{'patient_id': 'a', 'outcome': True}, {'patient_id': 'b', 'outcome': False}]
    """
    data: dict[Feed, object] = {"predictions": predictions, "treatments": treatments, "outcomes": outcomes}
    try:
        scope = ReviewScope.read(every, first_day, last_day, names=("every", "first_day", "last_day"))
        return _replay(config, data, as_of, skip_invalid, scope)
    except InputError as error:
        raise ValueError(str(error).replace("--skip-invalid", "skip_invalid=True")) from None


def _replay(
    settings: str | os.PathLike[str] | Mapping[str, Any],
    data: dict[Feed, object],
    as_of: str | date | None,
    skip_invalid: bool,
    scope: ReviewScope,
) -> Replay:
    config = config_from(settings) if isinstance(settings, Mapping) else load_config(Path(settings))
    until = None if as_of is None else _time_of(as_of, config)

    # The join knows only pseudonyms, so the table of episodes needs the ids that they stand for.
    patients: set[str] = set()
    encounters: set[str] = set()

    def keep_ids(feed: Feed, reading: FileEvents) -> None:
        if feed == "predictions":
            patients.update(reading.events.patient_id.distinct())
            encounters.update(reading.events.encounter_id.distinct())

    frames: dict[int, InMemory] = {}
    files = {feed: _files(feed, given, frames) for feed, given in data.items()}
    recording = read_recording(config, files, until, skip_invalid, lambda message: None, keep_ids)
    ids = KnownIds(config, patients, encounters, recording.merges)
    tables: list[pa.Table] = []
    monitors: dict[str, Diagnosable] = {}

    def keep_episodes(replayed: Replayed) -> None:
        monitors[replayed.status.name] = Diagnosable.of(replayed)
        tables.append(episode_table(replayed, recording.shares, recording.now, ids))

    status = replay_recording(config, recording, on_monitor=keep_episodes)
    for message in _warnings(status, recording):
        warnings.warn(message, stacklevel=3)  # That points at the line which called `replay`.
    # There is no table if every monitor failed before its episodes were known.
    episodes = stacked(tables) if tables else pa.table({})
    report = render_report(
        status, config, records=feed_records(recording.counts, recording.holes), as_of=recording.as_of
    )
    results = [monitor.joined for monitor in monitors.values()]
    make_review = partial(_review, results, config, scope, recording.as_of, status.account)
    diagnose = partial(_diagnose, monitors, config, recording.now)
    return Replay(status.model_dump(mode="json"), episodes, report, make_review, diagnose)


def _diagnose(
    monitors: Mapping[str, Diagnosable], config: Config, now: int, name: str, since: str | date | None
) -> dict[str, Any]:
    monitor = monitors[config.monitor(name).name]
    diagnosis = monitor.diagnose(config, now, given_day("since", since), "since")
    if diagnosis.error is not None:
        # That points at the line which called `diagnose`.
        warnings.warn(f"{name}: {diagnosis.sentence}", stacklevel=3)
    return Diagnoses(monitors=[diagnosis]).model_dump(mode="json")


def _review(
    results: list[ReplayedResults],
    config: Config,
    scope: ReviewScope,
    as_of: datetime | None,
    account: Account,
) -> dict[str, Any]:
    with threadpool_limits(1):
        monitors = [review_joined(joined, config, scope) for joined in results]
    for monitor in monitors:
        if monitor.error is not None:
            # That points at the line which read `review`.
            warnings.warn(f"{monitor.name}: there is no review, because {monitor.error}.", stacklevel=4)
    return scope.review(monitors, as_of, account).model_dump(mode="json")


def _time_of(as_of: str | date, config: Config) -> int:
    text = as_of if isinstance(as_of, str) else as_of.isoformat()
    return given_time("as_of", text, config.zone)


def _warnings(status: ReplayStatus, recording: Recording) -> Iterator[str]:
    """Yield what a caller should hear of even if they look at no more than the table of episodes."""
    yield from status.account.warnings
    for monitor in status.monitors:
        if monitor.error is not None:
            yield f"{monitor.name}: the monitor stopped because {monitor.error}."
        for warning in monitor.warnings:
            yield f"{monitor.name}: {warning.message}"
    for monitor in status.monitors:
        for gap in monitor.gaps:
            yield f"{monitor.name}: {gap.message}"
    for account in recording.feeds:
        if account.skipped:
            yield f"{account.skipped:,} bad rows of {account.feed} were skipped"


def _files(feed: Feed, given: object, frames: dict[int, InMemory]) -> list[File]:
    """Turn what was given for a feed into files. A data frame becomes a Parquet file in memory.

    `frames` has those that were made already, by the frame's `id`. A frame that serves several feeds must
    keep one name, because a file's name stands for its patients if it has no ids.
    """
    files: list[File] = []
    for name, source in _named_sources(feed, given):
        if isinstance(source, str | os.PathLike):
            files.append(Path(source))
            continue
        if id(source) not in frames:
            frames[id(source)] = InMemory(name, _as_parquet(name, source))
        files.append(frames[id(source)])
    return files


def _named_sources(feed: Feed, given: object) -> list[tuple[str, object]]:
    """List the paths and data frames that were given for a feed, each with a name for messages."""
    if given is None:
        return []
    if isinstance(given, Mapping):
        return [(str(name), source) for name, source in given.items()]
    sources = given if isinstance(given, list | tuple) else [given]
    if len(sources) == 1:
        return [(feed, sources[0])]
    return [(f"{feed}[{index}]", source) for index, source in enumerate(sources)]


def _as_parquet(name: str, frame: Any) -> bytes:
    """Write a data frame as Parquet, so that it is read by the same code, and the same rules, as a file."""
    if not (hasattr(frame, "__arrow_c_stream__") or hasattr(frame, "columns")):
        raise InputError(f"{name}: give a path or a data frame, not a {type(frame).__name__}")
    with suppress(*_UNWRITABLE):
        return _written(frame)
    with suppress(*_UNWRITABLE):
        # pandas has columns that Parquet has not: ages with >89 among them, the bands of `cut`, sparse flags.
        odd = [column for column in frame.columns if not _can_be_written(frame[[column]])]
        return _written(frame.astype(dict.fromkeys(odd, "string")))
    raise InputError(
        f"{name}: Arrow cannot read this data frame; its columns need different names and plain types"
    )


def _can_be_written(frame: Any) -> bool:
    with suppress(*_UNWRITABLE):
        return bool(_written(frame))
    return False


def _written(frame: Any) -> bytes:
    data = io.BytesIO()
    pyarrow.parquet.write_table(pa.table(frame), data, compression="none")
    return data.getvalue()
