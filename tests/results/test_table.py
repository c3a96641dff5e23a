import numpy as np

from calwatch.events.coded import Coded
from calwatch.results import Results


def test_a_covariate_that_was_not_yet_kept_is_missing_in_the_earlier_rows():
    earlier = Results.of([0, 1], 6, [0.1, 0.2])
    later = Results.of([2], 6, [0.3], covariates={"unit": Coded.of(["ICU"])})

    both = Results.concat([earlier, Results.none(), later])

    assert both.covariate("unit").tolist() == [None, None, "ICU"]
    assert both[np.array([False, True, True])].highest_risk.tolist() == [0.2, 0.3]
