"""Numbers the keys of features once for the whole installation, so that no patient's facts repeat them."""

from collections.abc import Iterable
from dataclasses import replace

from calwatch.config import MonitorConfig
from calwatch.episodes.facts import Facts
from calwatch.events.inputs import match_key
from calwatch.stream.store.state import JoinState

MOST_KEYS = 500
"""With this many keys, `features: all` takes no further one, so that new names cannot swell the state."""


def number_features(state: JoinState, keys: Iterable[str], monitors: Iterable[MonitorConfig]) -> None:
    """Add new keys to the state. One that any of the `monitors` lists by its name always has room."""
    if new_keys := sorted(set(keys).difference(state.feature_keys)):
        listed = {match_key(name) for monitor in monitors for name in monitor.listed_features}
        for key in new_keys:
            if key in listed or len(state.feature_keys) < MOST_KEYS:
                state.feature_keys.append(key)


def with_numbered_features(state: JoinState, facts: Facts, monitors: Iterable[MonitorConfig]) -> Facts:
    """Number the features of some facts. Returns the facts without any for which there was no room."""
    if not facts.features.keys:
        return facts
    number_features(state, facts.features.keys, monitors)
    kept = set(facts.features.keys).intersection(state.feature_keys)
    return replace(facts, features=facts.features.with_keys(kept))
