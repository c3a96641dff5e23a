"""Numbers the keys of features once for the whole installation, so that no patient's facts repeat them."""

from collections.abc import Iterable
from dataclasses import replace

from calwatch.config import MonitorConfig
from calwatch.episodes.facts import Facts
from calwatch.events.inputs import match_key
from calwatch.stream.store.state import JoinState

MOST_KEYS = 500
"""With this many keys, `features: all` takes no further one, so that new names cannot swell the state."""


def with_numbered_features(state: JoinState, facts: Facts, monitors: Iterable[MonitorConfig]) -> Facts:
    """Add the new keys of these facts' features to the state. Returns the facts as they can be stored.

    A feature that one of the `monitors` lists by its name is never left out.
    """
    new_keys = sorted(set(facts.features.keys).difference(state.feature_keys))
    if not new_keys:
        return facts
    listed = {
        match_key(name) for monitor in monitors if monitor.features != "all" for name in monitor.features
    }
    for key in new_keys:
        if key in listed or len(state.feature_keys) < MOST_KEYS:
            state.feature_keys.append(key)
    kept = set(facts.features.keys).intersection(state.feature_keys)
    return replace(facts, features=facts.features.with_keys(kept))
