import doctest
import re
from pathlib import Path

from calwatch import ChartSettings

DOCS = Path(__file__).parents[2] / "docs"


def test_the_python_pages_examples_run():
    failed, tried = doctest.testfile(str(DOCS / "python.md"), module_relative=False, encoding="utf-8")
    assert (failed, tried > 0) == (0, True)


def test_the_method_page_lists_every_key_of_chart():
    listed = re.findall(r"^\| `(\w+)` \|", (DOCS / "method.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(ChartSettings.model_fields)
