"""Results come back from a block as they went in, to a stated precision."""

import zlib

import numpy as np
import pytest

from calwatch.results import Results
from calwatch.results.blocks import DamagedBlockError, pack, rounded, unpack
from calwatch.results.feature_blocks import RAW_DEFLATE
from tests.results.rows import NUMBERS, as_lists, random_rows


@pytest.mark.parametrize("count", [0, 1, 2, 3, 7, 1000])
@pytest.mark.parametrize("seed", range(5))
def test_a_block_gives_back_the_rounded_rows_in_their_order(count, seed):
    rows = random_rows(count, seed)[np.random.default_rng(seed).permutation(count)]
    back = unpack(pack(rows))
    assert as_lists(back) == as_lists(rounded(rows))
    assert [getattr(back, name).dtype for name in NUMBERS] == [getattr(rows, name).dtype for name in NUMBERS]


def test_rows_that_are_packed_again_do_not_change():
    once = unpack(pack(random_rows(1000)))
    assert as_lists(unpack(pack(once))) == as_lists(once)


def test_columns_that_were_left_at_their_defaults_come_back():
    rows = Results.of([-5_000_000, 9_000_000], 3, 0.25, exposure=[0, 1, 2, 3, 4, 5], threshold=0.1)
    assert as_lists(unpack(pack(rows))) == as_lists(rounded(rows)) == as_lists(rows)


def test_a_score_written_in_decimals_comes_back_exactly_so_that_it_still_reaches_its_threshold():
    risks = [float(f"0.{digits:04}") for digits in range(10_000)] + [1.0, 0.123456789]
    back = unpack(pack(Results.of(np.zeros(len(risks)), 0, risks, threshold=risks)))
    assert back.first_risk.tolist() == back.highest_risk.tolist() == back.threshold.tolist() == risks


def test_the_sum_of_small_predictions_stays_accurate():
    predicted = np.random.default_rng(0).random(10_000) * 1e-4
    back = unpack(pack(Results.of(np.zeros(10_000), 0, 0.5, predicted=predicted)))
    assert back.predicted.sum() == pytest.approx(predicted.sum(), rel=1e-6)


def test_a_block_names_no_category_that_its_rows_lack():
    rows = random_rows(100)
    back = unpack(pack(rows[rows.covariates["unit"].among(["ICU"])]))
    assert back.covariates["unit"].values.tolist() == ["ICU"]


def test_a_block_with_no_arm_and_no_score_of_a_challenger_is_laid_out_as_before_there_were_any():
    rows = Results.of([0, 5_000_000], 1, [0.25, 0.5], challengers={7: np.full(2, np.nan)})
    header = zlib.decompress(pack(rows)[4:], RAW_DEFLATE).partition(b"\n")[0]
    assert b"arm" not in header
    assert b"challengers" not in header


@pytest.mark.parametrize("risk", [0, 0.3, 1])
def test_a_challenger_that_gives_everyone_one_score_comes_back_as_a_whole_column(risk):
    rows = Results.of([0, 0, 0], 1, 0.3, challengers={7: np.full(3, risk, float)})
    assert unpack(pack(rows)).challenger(7).tolist() == [risk] * 3


def test_any_changed_or_missing_byte_is_noticed():
    block = pack(random_rows(3))
    for place in range(len(block)):
        changed = block[:place] + bytes([block[place] ^ 1]) + block[place + 1 :]
        for damaged in (changed, block[:place]):
            with pytest.raises(DamagedBlockError, match="damaged"):
                unpack(damaged)
