"""calwatch as a user gets it: installed by pip, away from the checkout, with only what it declares.

The dependencies are linked from this environment rather than downloaded, which is quick and needs no network.
"""

import json
import subprocess
import sys
import sysconfig
import tomllib
import venv
from importlib.metadata import distribution
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement

from calwatch.simulation import hospital
from tests.cli.demo.running import running_demo
from tests.security import ward
from tests.servers.site import clean_environment

ROOT = Path(__file__).parents[3]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


def link(requirements, folder, extras=("",), seen=None):
    """Make the required distributions, and those that they require, importable from the folder."""
    seen = set() if seen is None else seen
    for wanted in map(Requirement, requirements):
        applies = not wanted.marker or any(wanted.marker.evaluate({"extra": extra}) for extra in extras)
        if applies and (key := (wanted.name, *sorted(wanted.extras))) not in seen:
            seen.add(key)
            installed = distribution(wanted.name)
            for name in {file.parts[0] for file in installed.files} - {"..", "__pycache__"}:
                if not (folder / name).exists():
                    (folder / name).symlink_to(installed.locate_file(name))
            link(installed.requires or (), folder, ("", *wanted.extras), seen)


def run(*command, cwd, check=True, **variables):
    done = subprocess.run(command, cwd=cwd, env=clean_environment(variables), capture_output=True, text=True)
    assert not (check and done.returncode), done.stdout + done.stderr
    return done


def install(folder, source, extra=None):
    """Returns the `calwatch` command of a new environment."""
    environment, builder = folder / "environment", folder / "builder"
    venv.create(environment, symlinks=True)
    builder.mkdir()
    link(PYPROJECT["build-system"]["requires"], builder)
    project = PYPROJECT["project"]
    requirements = project["dependencies"] + project["optional-dependencies"].get(extra, [])
    link(requirements, Path(sysconfig.get_path("purelib", "venv", {"base": environment})))
    pip = [sys.executable, "-m", "pip", "--python", environment / "bin" / "python"]
    wanted = f"calwatch[{extra or ''}] @ {source}"
    run(*pip, "install", "--no-index", "--no-build-isolation", wanted, cwd=folder, PYTHONPATH=str(builder))
    return environment / "bin" / "calwatch"


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT, cwd=folder)
    (file,) = folder.iterdir()
    return file.as_uri()


@pytest.fixture
def git_url():
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    # Older pips refuse a URL without a host after `name @`.
    return ROOT.as_uri().replace("file://", "git+file://localhost")


def replay(calwatch, folder):
    (folder / "ward.yaml").write_text(yaml.safe_dump({"monitors": ward.MONITORS}))
    options = [*ward.file_options(folder), "--as-of", ward.END, "--json", "--report", "report.html"]
    done = run(calwatch, "replay", "--config", "ward.yaml", *options, cwd=folder)
    (monitor,) = json.loads(done.stdout)["monitors"]
    assert "<svg" in (folder / "report.html").read_text()
    return monitor["state"], monitor["episodes"]["monitored"]


@pytest.mark.parametrize("source", ["wheel", "git_url"])
def test_an_installed_calwatch_runs_the_demo_and_a_replay(source, request, tmp_path):
    calwatch = install(tmp_path, request.getfixturevalue(source), "demo")
    assert replay(calwatch, tmp_path) == ("alarmed", 50)
    if source == "git_url":
        return  # It builds the same wheel, from the last commit.
    with running_demo(tmp_path, "--exit-when-done", program=[calwatch]) as demo:
        assert demo.ends_cleanly() == 0
        assert [alarm["monitor"] for alarm in demo.alarms()] == [hospital.DECAYED]


def test_without_its_extra_the_demo_says_what_to_install(wheel, tmp_path):
    done = run(install(tmp_path, wheel), "demo", cwd=tmp_path, check=False)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert 'pip install ".[demo]"' in done.stderr
