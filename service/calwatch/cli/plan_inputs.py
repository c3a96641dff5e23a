"""The monitor and the patients that `calwatch plan` simulates."""

from pathlib import Path

from calwatch.cli.files import say
from calwatch.cli.options import read_config
from calwatch.cli.planners import Planner, Pool
from calwatch.config import Config
from calwatch.config.values import parse_duration
from calwatch.episodes.rules import Rules
from calwatch.episodes.selection import Selection
from calwatch.episodes.versions import in_force, standing
from calwatch.errors import InputError
from calwatch.events.columns import EventColumns
from calwatch.events.inputs import match_key
from calwatch.events.times import NEVER
from calwatch.extracts.tally import FeedTally
from calwatch.formats import read_file

_MODELS_SHOWN = 5
"""How many of a file's models an error lists."""


def chosen_config(path: Path | None, name: str | None, window: str) -> Config:
    """Return a configuration that holds only the monitor to plan for.

    That is the named or only monitor of the file or, without a file, a stand-in with this outcome window.
    """
    if path is None:
        try:
            outcome = {"codes": ["any"], "window": parse_duration(window)}
        except ValueError as error:
            raise InputError(f"--window: {error}") from None
        rules = {"treatment": {"codes": [], "window": 0}, "outcome": outcome, "grace": 0}
        return Config.model_validate({"monitors": [{"name": "plan", "model": "any", **rules}]})
    config = read_config(path)
    chosen = tuple(monitor for monitor in config.monitors if name in (None, monitor.name))
    if len(chosen) != 1:
        names = ", ".join(monitor.name for monitor in config.monitors)
        raise InputError(f"--monitor: name one of the monitors in {path}: {names}")
    return config.model_copy(update={"monitors": chosen})


def file_patients(
    planner: Planner[Pool],
    path: Path,
    config: Config,
    model: str | None,
    per_day: float | None,
    treated: float,
    skip_invalid: bool,
) -> Pool:
    """Make the patients to simulate from a file's predictions of one model.

    The join makes the episodes, so that a patient who is scored every hour counts once. `per_day` replaces
    the file's own rate of episodes, and `treated` is the share of them that is treated.
    """
    reading = read_file(path, "predictions", config, skip_invalid=skip_invalid)
    tally = FeedTally("predictions", NEVER)
    tally.add(reading)
    for remark in tally.remarks(str(path)):
        say(remark)
    model = _chosen_model(path, reading.events, model)

    monitor = config.monitors[0]
    # With no outcomes to read, `exclude` would leave no episode.
    outcome = monitor.outcome.model_copy(update={"if_missing": "negative"})
    monitor = monitor.model_copy(update={"model": model, "outcome": outcome})
    selection = Selection(config.model_copy(update={"monitors": (monitor,)}))
    facts, _ = selection.facts("predictions", reading.events)
    facts = in_force(facts[standing(facts)])
    rules = Rules.of(monitor)
    try:
        return planner.pool(facts, rules, per_day, treated)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _chosen_model(path: Path, predictions: EventColumns, model: str | None) -> str:
    """Return the named model, or else the file's only one. Raises `InputError` if there is no such model."""
    models = sorted(set(map(match_key, predictions.code.distinct())))
    if model is None and len(models) == 1:
        model = models[0]
    if model is not None and match_key(model) in models:
        return model

    problem = f"no prediction is by model {model}" if model else "--model must name a model"
    seen = ", ".join(models[:_MODELS_SHOWN])
    if len(models) > _MODELS_SHOWN:
        seen += ", ..."
    raise InputError(f"{path}: {problem}; the file has {seen or 'no predictions'}")
