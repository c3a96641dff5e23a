"""The manual, held against the product."""

import doctest
import json
import re
import shlex
from pathlib import Path

import click
import pytest

from calwatch.cli import main
from calwatch.config import load_config
from calwatch.config.methods import METHODS
from calwatch.episodes.fates import Fate
from calwatch.formats import RecordDecoder

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


def block(page, language):
    return re.search(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.S)[1]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        assert not anchor or anchor in anchors(file), f"{target}#{anchor}"


def test_every_command_in_the_manual_exists_with_its_options():
    text = "\n".join(page.read_text() for page in PAGES).replace("\\\n", " ")
    lines = re.findall(r"^calwatch (\w+.*)", "\n".join(re.findall(r"```sh\n(.*?)```", text, re.S)), re.M)
    assert lines
    for name, *words in (shlex.split(line, comments=True) for line in lines):
        known = {
            flag for option in main.get_command(click.Context(main), name).params for flag in option.opts
        }
        assert {word.split("=")[0] for word in words if word.startswith("--")} <= known, name


def test_the_python_examples_run():
    page = ROOT / "docs/reference/python.md"
    failed, tried = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert (failed, tried > 0) == (0, True)


def test_every_page_and_picture_is_linked_from_another():
    linked = {
        (page.parent / target).resolve()
        for page in PAGES
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    }
    assert set((ROOT / "docs").rglob("*.*")) - linked == set()


def test_the_manual_lists_the_fates_in_their_order():
    text = (ROOT / "docs/reference/episodes.md").read_text()
    table = text.partition("| Fate | When |")[2].partition("\n\n")[0]
    assert re.findall(r"^\| `(\w+)` \|", table, re.M) == [fate.name for fate in Fate]


def test_every_method_is_explained():
    text = (ROOT / "docs/explanation/period-charts.md").read_text()
    assert [name for name in METHODS if f"`method: {name}`" not in text] == []


def test_every_file_that_the_guides_for_contributors_name_exists():
    text = (ROOT / "docs/architecture.md").read_text() + (ROOT / "CONTRIBUTING.md").read_text()
    named = set(re.findall(r"`([a-z_]+/[a-z_/]+(?:\.py)?)`", text))
    assert len(named) > 20
    assert [n for n in named if not ((ROOT / n).exists() or (ROOT / "service/calwatch" / n).exists())] == []


def test_the_example_configuration_reads_the_example_events(tmp_path):
    (tmp_path / "c.yaml").write_text(block("README.md", "yaml"))
    config = load_config(tmp_path / "c.yaml", {})
    topics = config.kafka.topics
    lines = block("docs/reference/events.md", "json").splitlines()
    for topic, line in zip([*topics.feeds.values(), topics.outcomes], lines, strict=True):
        (event,) = RecordDecoder(topic, config)(line.encode())
        assert event.model_fields_set == json.loads(line).keys()
