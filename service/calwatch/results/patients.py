"""How many patients some results rest on. Results have no ids, and one long stay has many episodes."""

import numpy as np
from numpy.typing import NDArray

from calwatch.results.table import Results


def patients_at_least(rows: Results, places: NDArray[np.intp], window: int) -> NDArray[np.intp]:
    """Count the patients that are known to be in each set of rows. `places` has the number of each row's set.

    That is the set's first episodes or, if they are more, the most that it opened within one `window` of the
    outcome. A stay opens only one in that time, so a set of later episodes has a count too. A patient who
    comes back after a long time counts again.

    >>> rows = Results.of([0, 10, 20, 30, 31], 0, 0.1, is_first=[True, False, False, False, False])
    >>> patients_at_least(rows, np.array([0, 0, 0, 1, 1]), window=10).tolist()
    [1, 2]
    """
    sets = int(places.max(initial=0)) + 1
    patients = np.bincount(places[rows.is_first], minlength=sets)
    if not rows.is_first.all():
        windows = (rows.opened - rows.opened.min()) // window
        pairs, episodes = np.unique(windows * sets + places, return_counts=True)
        np.maximum.at(patients, pairs % sets, episodes)
    return patients
