"""What keeps the source easy to find one's way in. import-linter holds the layers."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest

import calwatch

PACKAGE = Path(calwatch.__file__).parent
FILES = [path for path in PACKAGE.rglob("*.py") if not path.name.startswith("__")]

# The ways to ask which kind of follow-up a monitor has: by its name, or by something that only one kind has.
ASKS_FOR_THE_KIND = re.compile(
    r"""
    ["'](fixed|continuous)["']
    | \.continuous\b(?![.\w]*\ import|\.)
    | \b(if|not|and|or)\ [\w.]*(batch_length|rules\.batch)\b
    | isinstance\([\w.]+,\ (Timed)?ChartSettings\)
    | isinstance\([\w.]+\.batch,
    | course\.shape\[1\]
    | exposure\ is\ (not\ )?None
    """,
    re.VERBOSE,
)
DECIDE_THE_KIND = {
    # The configuration is validated, and earlier stored formats are read.
    "config/calendar_chart.py",
    "config/chart_choice.py",
    "config/monitor.py",
    "monitoring/checkpoint/upgrades.py",
    "stream/store/migrations/first_results.py",
    "stream/store/migrations/from_2.py",
    # Each layer picks its pair of classes or functions from one table.
    "cli/planners.py",
    "episodes/rules.py",
    "extracts/outlines.py",
    "monitoring/charting/__init__.py",
    "review/follow_up.py",
    "stream/admin/past/follow_ups.py",
    "stream/join/trackers/__init__.py",
    "stream/store/patients/indexes.py",
    "wording/follow_up.py",
    # These studies, and the hospitals that they draw from, compare the two kinds.
    "simulation/ordinary.py",
    "simulation/trials/ward.py",
    "studies/proof/asking.py",
    "studies/proof/cells.py",
    "studies/proof/correcting.py",
    "studies/catalogue/alarm_sizes.py",
    "studies/catalogue/calendar/delays.py",
    "studies/catalogue/features/needless.py",
    "studies/features/trials.py",
    "studies/catalogue/ward/delays.py",
    "studies/catalogue/ward/false_alarms.py",
    "studies/ordinary/sites.py",
    "studies/catalogue/ward/needless_warnings.py",
    "studies/catalogue/ward/wrong_models.py",
    "studies/wards.py",
}


def test_no_two_classes_share_a_name():
    nodes = (node for path in FILES for node in ast.walk(ast.parse(path.read_text())))
    names = Counter(node.name.lstrip("_") for node in nodes if isinstance(node, ast.ClassDef))
    assert "Monitor" in names
    assert [name for name, count in names.items() if count > 1] == []


def test_no_folder_is_a_pile():
    assert {folder.name: n for folder, n in Counter(path.parent for path in FILES).items() if n > 15} == {}


def test_only_the_places_that_decide_it_ask_which_kind_of_follow_up_a_monitor_has():
    sources = [*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.html")]
    asking = {
        path.relative_to(PACKAGE).as_posix() for path in sources if ASKS_FOR_THE_KIND.search(path.read_text())
    }
    assert "episodes/rules.py" in asking
    assert asking - DECIDE_THE_KIND == set()


@pytest.mark.parametrize(
    "line",
    [
        "if rules.continuous:",
        "if config.batch_length:",
        "size = 0 if not rules.batch else 1",
        'if monitor.follow_up == "fixed":',
        "if isinstance(monitor.chart, ChartSettings):",
        "is_timed = isinstance(chart.batch, timedelta)",
        "if rows.course.shape[1]:",
        "if exposure is None:",
    ],
)
def test_every_way_of_asking_for_the_kind_of_follow_up_is_seen(line):
    assert ASKS_FOR_THE_KIND.search(line)
