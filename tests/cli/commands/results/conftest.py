from types import SimpleNamespace

import pytest
import yaml

from tests.review import years


@pytest.fixture(scope="package")
def hospital(tmp_path_factory):
    """A few hundred stays as files. `options` give a command the configuration and the files."""
    folder = tmp_path_factory.mktemp("hospital")
    config = folder / "calwatch.yaml"
    config.write_text(yaml.safe_dump(years.settings()))
    events = years.events(stays=400)
    options = ["--config", config, *years.write_files(folder, events)]
    files = {feed: folder / f"{feed}.csv" for feed in ("predictions", "treatments", "outcomes")}
    return SimpleNamespace(config=config, events=events, options=options, files=files)


@pytest.fixture
def write(tmp_path):
    """Write a configuration and the feeds' files from text, and return the options that name them."""

    def write(settings, **feeds):
        (tmp_path / "calwatch.yaml").write_text(yaml.safe_dump(settings))
        options = ["--config", tmp_path / "calwatch.yaml"]
        for feed, text in feeds.items():
            (tmp_path / f"{feed}.csv").write_text(text)
            options += [f"--{feed}", tmp_path / f"{feed}.csv"]
        return options

    return write


@pytest.fixture
def fail_the_join(monkeypatch):
    """Make the join of the monitor `fixed` raise an error that quotes a patient."""
    from calwatch.monitoring import replay

    close = replay.close

    def failing(shares, rules, *more, **named):
        if rules.monitor.name == "fixed":
            raise KeyError("patient 17")
        return close(shares, rules, *more, **named)

    monkeypatch.setattr(replay, "close", failing)
