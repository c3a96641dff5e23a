"""Which index in Redis each monitor reads, so that one which none reads any more can be deleted."""

from collections.abc import Callable, Mapping

from calwatch.episodes.rules import Rules
from calwatch.stream.store.keys import Keys

# The indexes themselves are in `opened.py` and `followed.py`.
_INDEX_KEYS: Mapping[str, Callable[[Keys, Rules], str]] = {
    "fixed": lambda keys, rules: keys.predictions(rules.model),
    "continuous": lambda keys, rules: keys.followed(rules.monitor.name),
}


def index_key(keys: Keys, rules: Rules) -> str:
    """The key of the index that tells this monitor whose episodes are due."""
    return _INDEX_KEYS[rules.monitor.follow_up](keys, rules)
