"""The monitor and the patients that `calwatch plan` simulates."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from calwatch.cli.files import recording_of, say
from calwatch.cli.options import read_config, with_only
from calwatch.cli.planners import Planner, Pool
from calwatch.cli.progress import progress
from calwatch.config import Config, MonitorConfig
from calwatch.config.values import parse_duration
from calwatch.episodes.rules import Rules
from calwatch.episodes.selection import Selection
from calwatch.episodes.versions import in_force
from calwatch.errors import InputError, MonitorsFailedError
from calwatch.events.inputs import match_key
from calwatch.events.times import NEVER
from calwatch.extracts.recording import Files
from calwatch.extracts.reviewing import join_recording
from calwatch.extracts.tally import FeedTally
from calwatch.formats.files import read_parts
from calwatch.monitoring.replay import ReplayedResults
from calwatch.monitoring.sorting import Sorter
from calwatch.planning.history import History, history_of, with_prevalence
from calwatch.results import Results

_MODELS_SHOWN = 5
"""How many of a file's models an error lists."""
_ENOUGH_SCORES = 500_000
"""A pool takes no further share of a history's patients once it has so many scores."""
_MOST_TREATED = 0.95


def chosen_config(path: Path | None, name: str | None, window: str) -> tuple[Config, MonitorConfig]:
    """Return the whole configuration, and the monitor to plan for.

    That is the named or only monitor of the file or, without a file, a stand-in with this outcome window.
    """
    if path is None:
        try:
            outcome = {"codes": ["any"], "window": parse_duration(window)}
        except ValueError as error:
            raise InputError(f"--window: {error}") from None
        rules = {"treatment": {"codes": [], "window": 0}, "outcome": outcome, "grace": 0}
        config = Config.model_validate({"monitors": [{"name": "plan", "model": "any", **rules}]})
        return config, config.monitors[0]
    config = read_config(path)
    chosen = tuple(monitor for monitor in config.monitors if name in (None, monitor.name))
    if len(chosen) != 1:
        names = ", ".join(monitor.name for monitor in config.monitors)
        raise InputError(f"--monitor: name one of the monitors in {path}: {names}")
    return config, chosen[0]


def file_patients(
    planner: Planner[Pool],
    paths: Sequence[Path],
    config: Config,
    model: str | None,
    per_day: float | None,
    treated: float,
    skip_invalid: bool,
) -> Pool:
    """Make the patients to simulate from some files' predictions of one model.

    The join makes the episodes, so that a patient who is scored every hour counts once. `config` has only
    the monitor to plan for. `per_day` replaces the files' own rate of episodes, and `treated` is the share of
    them that is treated.
    """
    place = ", ".join(map(str, paths))
    tally = FeedTally("predictions", NEVER)
    sorter = Sorter(NEVER)
    models: set[str] = set()
    selection = None
    # Until the model is known, a bad row of any model matters.
    reading = _for_model(config, model) if model else config.model_copy(update={"monitors": ()})
    for path in paths:
        for part in read_parts([path], "predictions", reading, skip_invalid=skip_invalid):
            tally.add(part)
            models.update(map(match_key, part.events.code.distinct()))
            if not models:
                continue
            # If no model is named, the first will do: it is an error if there turns out to be another.
            selection = selection or Selection(_for_model(config, model or min(models)))
            facts, _ = selection.facts("predictions", part.events)
            sorter.add(facts, None, set())
    for remark in tally.remarks(place):
        say(remark)
    config = _for_model(config, _chosen_model(place, sorted(models), model))

    sorter.end_feed()
    no_links, _ = Selection(config).links([])
    shares, _ = sorter.shares(no_links, progress)
    try:
        return planner.pool(map(in_force, shares), Rules.of(config.monitors[0]), per_day, treated)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def past_patients(
    planner: Planner[Pool],
    files: Files,
    config: Config,
    name: str,
    as_of: str | None,
    per_day: float | None,
    skip_invalid: bool,
) -> tuple[Pool, History, Results]:
    """Read a hospital's files as `replay` does, and make patients like those of the monitor of this name.

    They come as often, and have the outcome as often. `per_day`, which counts the treated too, replaces the
    files' own rate of episodes. The monitor's results are returned too.
    """
    config = with_only(config, name)
    recording = recording_of(config, files, as_of, skip_invalid, warns=False)
    joined: list[ReplayedResults] = []
    for warning in join_recording(config, recording, progress, joined.append).warnings:
        say(f"warning: {warning}")
    rules, results, failure = joined[0]
    if failure:
        raise MonitorsFailedError({name: failure})
    history = history_of(results.rows)

    scores = []
    for share in recording.shares:
        scores.append(share[share.code == rules.model])
        if sum(map(len, scores)) >= _ENOUGH_SCORES:
            break
    pool_rules = Rules.of(_without_outcomes(rules.monitor))
    treated = min(history.share_treated, _MOST_TREATED)
    pool = planner.pool(map(in_force, scores), pool_rules, history.monitored_per_day, treated)
    volume = per_day * (1 - history.share_treated) if per_day else history.monitored_per_day
    pool = replace(pool, per_day=volume)
    # A known calibration says itself how common the outcome is.
    if not rules.monitor.chart.known:
        pool = with_prevalence(pool, history.prevalence)
    return pool, history, results.rows


def _without_outcomes(monitor: MonitorConfig) -> MonitorConfig:
    """Return a monitor that makes episodes of predictions alone, of which `exclude` would leave none."""
    outcome = monitor.outcome.model_copy(update={"if_missing": "negative"})
    return monitor.model_copy(update={"outcome": outcome})


def _for_model(config: Config, model: str) -> Config:
    """Return the configuration with its one monitor set to make episodes of this model's predictions."""
    monitor = _without_outcomes(config.monitors[0]).model_copy(update={"model": model})
    return config.model_copy(update={"monitors": (monitor,)})


def _chosen_model(place: str, models: Sequence[str], model: str | None) -> str:
    """Return the named model, or else the only one of `models`. Raises `InputError` if there is none."""
    if model is None and len(models) == 1:
        model = models[0]
    if model is not None and match_key(model) in models:
        return model

    problem = f"no prediction is by model {model}" if model else "--model must name a model"
    seen = ", ".join(models[:_MODELS_SHOWN])
    if len(models) > _MODELS_SHOWN:
        seen += ", ..."
    raise InputError(f"{place}: {problem}; the file has {seen or 'no predictions'}")
