"""The draw of a hold-out."""

import hmac

import numpy as np
import pytest
from scipy.stats import chi2_contingency

from calwatch import in_hold_out, in_training_share

PATIENTS = [f"{number:06}" for number in range(4_000)]


def drawn(draw, share, key="example"):
    return np.array([draw(patient, share, key) for patient in PATIENTS])


def test_a_share_is_as_large_as_asked_and_holds_every_smaller_one():
    small = drawn(in_hold_out, 0.1)
    assert small.mean() == pytest.approx(0.1, abs=3 * (0.1 * 0.9 / len(PATIENTS)) ** 0.5)
    assert drawn(in_hold_out, 0.11)[small].all()


@pytest.mark.parametrize(("draw", "key"), [(in_training_share, "example"), (in_hold_out, "the next trial")])
def test_the_draw_is_independent_of_the_training_share_and_of_another_keys(draw, key):
    cells = np.bincount(2 * drawn(in_hold_out, 0.3) + drawn(draw, 0.3, key)).reshape(2, 2)
    assert chi2_contingency(cells).pvalue > 0.001


def test_the_manuals_recipe_gives_the_same_draw():
    for patient in (*PATIENTS[:200], " Zoë "):
        digest = hmac.digest("clé".encode(), b"hold_out\0" + patient.strip().encode(), "sha256")
        assert in_hold_out(patient, 0.4, "clé") == (int.from_bytes(digest[:8]) < 0.4 * 2**64)


@pytest.mark.parametrize(
    ("arguments", "cause"), [((17, 0.1, "k"), "text"), (("17", 10, "k"), "share"), (("17", 0.1, ""), "key")]
)
def test_a_draw_that_would_mislead_is_refused(arguments, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        in_hold_out(*arguments)
