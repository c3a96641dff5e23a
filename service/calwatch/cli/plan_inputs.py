"""The monitor and the patients that `calwatch plan` simulates."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError

from calwatch.cli.files import say
from calwatch.cli.options import read_config
from calwatch.config import ChartSettings, Config, MonitorConfig
from calwatch.config.chart import ChartKeys
from calwatch.config.values import parse_duration
from calwatch.episodes.continuous.following import Following
from calwatch.episodes.facts import Facts
from calwatch.episodes.fixed.join import join
from calwatch.episodes.rules import Rules
from calwatch.episodes.selection import Selection
from calwatch.episodes.versions import in_force, standing
from calwatch.errors import InputError
from calwatch.events.columns import EventColumns
from calwatch.events.inputs import match_key, refusal_reason
from calwatch.events.times import NEVER
from calwatch.extracts.tally import Tally
from calwatch.formats import read_file
from calwatch.planning.advice import Sizes, suggest, suggest_durations
from calwatch.planning.continuous import ContinuousRehearsal
from calwatch.planning.fixed import FixedRehearsal
from calwatch.planning.followed import FollowedPatients, followed_as_in_file, followed_for_one_window
from calwatch.planning.patients import Patients, real_patients
from calwatch.planning.plan import Rehearsal, Shift

Chart = TypeVar("Chart", bound=ChartKeys)

_MODELS_SHOWN = 5
"""How many of a file's models an error lists."""


def _patients_like(
    facts: Facts, rules: Rules, per_day: float | None, treated: float
) -> Patients | FollowedPatients:
    return real_patients(rules.monitor, join(facts, rules, NEVER), per_day, treated)


def _followed_like(
    facts: Facts, rules: Rules, per_day: float | None, treated: float
) -> Patients | FollowedPatients:
    return followed_as_in_file(Following(facts, rules), per_day, treated)


_LIKE_THOSE_OF_A_FILE = {"fixed": _patients_like, "continuous": _followed_like}
"""For each kind of follow-up, how a file's predictions become the patients that a simulation draws from."""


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
    path: Path, config: Config, model: str | None, per_day: float | None, treated: float, skip_invalid: bool
) -> Patients | FollowedPatients:
    """Make the patients to simulate from a file's predictions of one model.

    The join makes the episodes, so that a patient who is scored every hour counts once. `per_day` replaces
    the file's own rate of episodes, and `treated` is the share of them that is treated.
    """
    reading = read_file(path, "predictions", config, skip_invalid=skip_invalid)
    tally = Tally("predictions", NEVER)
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
        return _LIKE_THOSE_OF_A_FILE[monitor.follow_up](facts, rules, per_day, treated)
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


def rehearsal_of(
    monitor: MonitorConfig,
    patients: Patients | FollowedPatients,
    tried: dict[str, float | str],
    shifts: Sequence[Shift],
    is_configured: bool,
) -> tuple[Rehearsal, Sizes]:
    """Return the simulation to run, and the sizes that are suggested for these patients.

    The simulated chart takes the keys in `tried`. Its other sizes are the monitor's own if the monitor comes
    from a configuration, and otherwise the suggested ones.
    """
    if isinstance(patients, Patients) and isinstance(monitor.chart, ChartSettings):
        suggested = suggest(patients.prevalence, patients.per_day)
        settings = _resized(monitor.chart, tried, None if is_configured else suggested)
        return FixedRehearsal(settings, patients, shifts), suggested

    changes: dict[str, object] = {"chart": _resized(monitor.chart, tried)}
    if isinstance(patients, Patients):
        # Patients who are imagined from a prevalence have a risk, and no label or covariate.
        patients = followed_for_one_window(patients, Rules.of(monitor))
        changes["chart"] = _resized(monitor.chart, {**tried, "prediction": "risk"})
        changes |= {"covariates": (), "subgroups": (), "subgroup_by": (), "where": {}}
    rehearsal = ContinuousRehearsal(monitor.model_copy(update=changes), patients, shifts)
    return rehearsal, suggest_durations(patients.days_to_reach)


def _resized(chart: Chart, tried: dict[str, float | str], suggested: Sizes | None = None) -> Chart:
    """Return a chart's settings with any suggested sizes laid over them, and the tried keys over those.

    The settings are validated afresh, so that a default which depends on a size follows it.
    """
    keys = chart.model_dump(include=chart.model_fields_set)
    if suggested:
        # The suggested batch suits only the suggested horizon.
        keys |= suggested.model_dump(exclude={"batch"} if "horizon" in tried else None)
    try:
        return chart.model_validate(keys | tried)
    except ValidationError as error:
        raise InputError(f"cannot simulate these sizes: {refusal_reason(error)}") from None
