"""The monitor and the patients that `calwatch plan` simulates."""

from pathlib import Path

from pydantic import ValidationError

from calwatch.cli.files import read_events
from calwatch.cli.options import read_config
from calwatch.config import ChartSettings, Config
from calwatch.config.values import parse_duration
from calwatch.episodes.join import join
from calwatch.episodes.rules import Rules
from calwatch.episodes.selection import Selection
from calwatch.episodes.versions import in_force, standing
from calwatch.errors import InputError
from calwatch.events.inputs import match_key, refusal_reason
from calwatch.events.times import NEVER
from calwatch.planning.advice import Sizes
from calwatch.planning.patients import Patients, real_patients

_MODELS_SHOWN = 5


def chosen_config(path: Path | None, name: str | None, window: str) -> Config:
    """A configuration that holds only the monitor to plan for: the named one, or a stand-in."""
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
    path: Path, config: Config, model: str | None, per_day: float | None, treated: float, skip_invalid: bool
) -> Patients:
    """The join makes the episodes, so that a patient who is scored every hour counts once."""
    ((_, events),) = read_events(config, {"predictions": path}, None, skip_invalid)
    models = sorted({match_key(name) for name in set(events.code.tolist())})
    model = models[0] if model is None and len(models) == 1 else model
    if model is None or match_key(model) not in models:
        problem = f"no prediction is by model {model}" if model else "--model must name a model"
        seen = ", ".join(models[:_MODELS_SHOWN]) + ", ..." * (len(models) > _MODELS_SHOWN)
        raise InputError(f"{path}: {problem}; the file has {seen or 'no predictions'}")

    monitor = config.monitors[0]
    # With no outcomes to read, `exclude` would leave no episode.
    outcome = monitor.outcome.model_copy(update={"if_missing": "negative"})
    monitor = monitor.model_copy(update={"model": model, "outcome": outcome})
    facts, _ = Selection(config.model_copy(update={"monitors": (monitor,)})).facts("predictions", events)
    episodes = join(in_force(facts[standing(facts)]), Rules.of(monitor), NEVER)
    try:
        return real_patients(monitor, episodes, per_day, treated)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def resized(chart: ChartSettings, tried: dict[str, float], suggested: Sizes | None) -> ChartSettings:
    """The sizes to try, over the suggested or else the configured ones. Defaults follow the new sizes."""
    keys = chart.model_dump(include=chart.model_fields_set)
    if suggested:
        keys |= suggested.model_dump(exclude={"batch"} if "horizon" in tried else None)
    try:
        return ChartSettings.model_validate(keys | tried)
    except ValidationError as error:
        raise InputError(f"cannot simulate these sizes: {refusal_reason(error)}") from None
