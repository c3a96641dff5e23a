"""What `check --connect` tells an operator who is about to upgrade, or to use another file."""

import json
from collections.abc import Iterator

from redis import Redis

from calwatch.config import Config, MonitorConfig
from calwatch.config.calendar_chart import CalendarChartSettings
from calwatch.config.defaults import differences, gains_calendar_chart
from calwatch.config.values import format_duration
from calwatch.events.times import from_micros, micros
from calwatch.storage import FORMAT
from calwatch.stream.store import migrations
from calwatch.stream.store.configuration import Resolved
from calwatch.stream.store.definitions import changes_in_words, read_definition
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.monitors.statuses import calibration_alarm_in_status
from calwatch.stream.store.results.writing import oldest_kept
from calwatch.stream.store.step import read_state


def upgrade_notes(redis: Redis, config: Config, in_force: Resolved) -> Iterator[str]:
    """Yield a sentence for any migration that `serve` will run, and for each former default that is kept."""
    formats = migrations.pending(redis.get(Keys(config.kafka.group).state))
    if formats:
        summaries = "; ".join(migrations.MIGRATIONS[older].summary for older in formats)
        yield (
            f"Its state has format {formats[0]}, and `calwatch serve` will migrate it to format {FORMAT}: "
            f"{summaries}. Workers of earlier releases then stop, and cannot open it again, "
            "so back up Redis first."
        )
    for kept, configured in zip(in_force.config.monitors, config.monitors, strict=False):
        if kept.name in in_force.refused:
            continue
        if gains_calendar_chart(kept, configured):
            yield _gain_from_restart(configured)
            # That sentence speaks for every key of the chart.
            kept = kept.model_copy(update={"chart": configured.chart})
        for key, value in differences(kept, configured).items():
            yield (
                f"Monitor {kept.name} keeps {key}: {json.dumps(value)}, the default when it was stored. "
                "To change that, set the key and restart the monitor."
            )


def _gain_from_restart(monitor: MonitorConfig) -> str:
    """Say what a monitor that still has its stored period chart would gain and pay by a restart."""
    assert isinstance(monitor.chart, CalendarChartSettings)
    return (
        f"Monitor {monitor.name} keeps the period chart that it was stored with, which takes ordinary wander "
        f"for a change and stops at its first alarm. `calwatch restart {monitor.name}` gives it a calendar "
        f"chart, which has a budget of {monitor.chart.false_pages:g} needless pages a year at any volume, "
        "and keeps watching after an alarm. The price is a new baseline, which --from can take from the "
        "past, and a later page for a small change. To keep the period chart, set chart.method: combined."
    )


def monitor_notes(redis: Redis, in_force: Resolved) -> Iterator[str]:
    """Yield sentences on what `serve` will do to each monitor, unless Redis has no state yet."""
    config = in_force.config
    keys = Keys(config.kafka.group)
    state = read_state(redis, keys)
    if state is None:
        return
    unchanged = []
    for monitor in config.monitors:
        name = monitor.name
        stored = read_definition(redis, keys, name)
        alarm = " Its alarm stays raised." if calibration_alarm_in_status(redis, keys, name) else ""
        if name in in_force.refused:
            yield f"Monitor {name} goes on as it was, since its change is refused.{alarm}"
        elif not stored or name not in state.monitors:
            yield f"Monitor {name} is new, and starts with the next scores. `calwatch fill` adds its past."
        elif not state.monitors[name].active:
            yield f"Monitor {name} is back, and goes on with the next predictions.{alarm}"
        elif changed := changes_in_words(stored, monitor, config):
            yield f"Monitor {name} keeps its chart, and changes {'; '.join(changed)}.{alarm}"
        else:
            unchanged.append(name)
    for name, entry in state.monitors.items():
        if entry.active and all(monitor.name != name for monitor in config.monitors):
            yield f"Monitor {name} is removed, and its model is no longer watched. Its state stays in Redis."
        cutoff = oldest_kept(entry.closed_through, micros(config.redis.keep_results))
        if cutoff > max(entry.results.first_opened, entry.results.expired_before):
            yield (
                f"Monitor {name} loses its results from before {from_micros(cutoff).date()} for good, "
                f"since redis.keep_results is {format_duration(config.redis.keep_results)}."
            )
    if unchanged:
        yield f"These go on unchanged: {', '.join(unchanged)}."
