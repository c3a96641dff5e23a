"""A reader who has every download, and can multiply and subtract, finds no small count."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from calwatch.config import Config
from calwatch.config.subgroups import Subgroup
from calwatch.episodes.fates import Fate
from calwatch.events.coded import Coded
from calwatch.results import KeptResults
from tests.review import tables
from tests.web.review.scenes import document, downloads
from tests.web.scenes import hospital

SEEDS = range(10)
# Whom a reader can count, given a filled cell of each column. Nobody is treated, so every rate is exact.
COUNTED_BY = {
    "episodes": ["all"],
    "observed": ["ill", "well"],
    "level": ["ill", "well"],
    **{column: ["flagged", "unflagged"] for column in ("flag_rate", "flagged")},
    **{
        column: ["found", "missed", "false flags", "true negatives"]
        for column in ("sensitivity", "specificity", "ppv", "net_benefit", "flags_per_case")
    },
}


def files_of(rows, min_cell=10, **keys):
    falls = hospital()[1].monitors[0].model_copy(update={"threshold": tables.THRESHOLD, **keys})
    html = document(lambda _: KeptResults(rows), Config(monitors=(falls,), min_cell=min_cell))
    return {name.removeprefix("calwatch-falls-")[:-4]: lines for name, lines in downloads(html).items()}


def ward(seed):
    """Patients in groups, versions and quarters of very different sizes, and a mask for each row's label."""
    rng = np.random.default_rng(seed)
    count = int(rng.choice([400, 1500, 5000]))
    risk = tables.risks(rng, count)
    unit = rng.choice(list("ABCD"), count, p=rng.dirichlet([0.5] * 4))
    version = np.where(np.arange(count) < count - rng.choice([4, 60, 300]), "one", "two")
    rows = tables.windows(risk, rng.random(count) < risk, days=int(rng.choice([275, 280, 366])))
    rows = replace(tables.with_columns(rows, unit=unit), version=Coded.of(version.tolist()))
    month = rows.opened.astype("datetime64[us]").astype("datetime64[M]").astype(int) % 12
    quarter = np.array([f"2024-Q{number + 1}" for number in month // 3])
    return rows, {"by-unit": unit, "by-version": version, "by-quarter": quarter, "alerts": quarter}


def kinds_of_patient(rows, threshold=tables.THRESHOLD):
    ill = rows.had_onset
    flagged = rows.highest_risk >= threshold
    return {
        "all": np.ones(len(rows), bool),
        "ill": ill,
        "well": ~ill,
        "flagged": flagged,
        "unflagged": ~flagged,
        "found": ill & flagged,
        "missed": ill & ~flagged,
        "false flags": ~ill & flagged,
        "true negatives": ~ill & ~flagged,
    }


def countable(line):
    return {kind for column, kinds in COUNTED_BY.items() if line.get(column) for kind in kinds}


def small_counts(rows, labels, files):
    """Every count of 1 to 9 patients that a row gives, or that is left when the rows are taken from all."""
    kinds = kinds_of_patient(rows)
    known_of_all = countable(files["overall"][0])
    counts = [kinds[kind].sum() for kind in known_of_all]
    for name, label in labels.items():
        left = {kind: kinds[kind].copy() for kind in known_of_all}
        for line in files.get(name, ()):
            is_in_row = label == next(iter(line.values()))
            for kind in countable(line):
                counts.append((kinds[kind] & is_in_row).sum())
                left.get(kind, is_in_row.copy())[is_in_row] = False
        counts += [mask.sum() for mask in left.values()]
    by_threshold = [
        kinds_of_patient(rows, float(line["threshold"][:-1]) / 100) for line in files.get("thresholds", ())
    ]
    for kind in COUNTED_BY["ppv"]:
        counts += [at[kind].sum() for at in by_threshold]
        counts += [(one[kind] ^ other[kind]).sum() for one, other in combinations(by_threshold, 2)]
    return [count for count in counts if 0 < count < 10]


@pytest.mark.parametrize("seed", SEEDS)
def test_no_small_count_follows_from_the_rates_and_totals(seed):
    rows, labels = ward(seed)
    files = files_of(rows, groups=("unit",))
    assert small_counts(rows, labels, files) == []
    assert {line["unit"] for line in files["by-unit"]} == set(labels["by-unit"])
    assert files["overall"][0]["episodes"] == str(len(rows))


def test_the_same_reader_finds_small_counts_when_min_cell_is_off():
    rows, labels = ward(0)
    assert small_counts(rows, labels, files_of(rows, min_cell=1, groups=("unit",)))


def patients(count=6000, **columns):
    rng = np.random.default_rng(1)
    risk = rng.uniform(0.05, 0.45, count)
    return tables.with_columns(tables.windows(risk, rng.random(count) < risk), **columns)


def shown(files, by):
    return {line[by]: bool(line["episodes"]) for line in files[f"by-{by}"]}


def test_large_groups_lose_nothing():
    files = files_of(patients(unit=np.tile(list("ABC"), 2000)), groups=("unit",))
    for line in (*files["by-unit"], *files["by-quarter"]):
        assert all(line[column] for column in ("episodes", "observed", "level", "sensitivity", "ppv"))


def test_the_patients_with_no_value_cover_a_tiny_group_before_any_named_group_does():
    unit = ["tiny"] * 3 + ["A"] * 500 + [None] * 2000 + ["B"] * 3497
    files = files_of(patients(unit=unit), groups=("unit",))
    assert shown(files, "unit") == {"A": True, "B": True, "tiny": False, "(missing)": False}


def test_two_hidden_groups_that_can_only_be_nine_each_are_covered_by_a_third():
    unit = ["a"] * 9 + ["b"] * 9 + ["C"] * 982 + ["D"] * 5000
    assert shown(files_of(patients(unit=unit), groups=("unit",)), "unit")["C"] is False
    unit[0] = "C"
    assert shown(files_of(patients(unit=unit), groups=("unit",)), "unit")["C"] is True


def test_a_subgroup_is_not_shown_beside_one_that_is_barely_wider():
    subgroups = tuple(Subgroup(name=f"over {age}", where={"age": {"min": age}}) for age in (65, 70))
    age = [66.0] * 3 + [80.0] * 2000 + [40.0] * 3997
    files = files_of(patients(age=age), subgroups=subgroups)
    assert sorted(shown(files, "subgroup").values()) == [False, True]


def test_a_few_treated_patients_cannot_be_had_from_the_other_fates():
    rows = patients()
    fate = rows.fate.copy()
    fate[:3] = Fate.treated
    fate[3:43] = Fate.training
    fates = {line["fate"]: line["episodes"] for line in files_of(replace(rows, fate=fate))["fates"]}
    assert fates == {"monitored": "5957", "treated": "", "training": ""}
