"""Earlier releases, installed from the repository's history, and this code as a later release might be."""

import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from tests.servers.site import clean_environment

ROOT = Path(__file__).parents[2]
RELEASES = ["593ab5c", "73df21b"]
"""Oldest first. Add each release, and remove none."""

LATER = [sys.executable, Path(__file__).with_name("other_defaults.py")]
"""The command, in a release whose defaults have changed."""


def in_history(commit):
    try:
        return not subprocess.run(["git", "cat-file", "-e", commit], cwd=ROOT, capture_output=True).returncode
    except FileNotFoundError:
        return False


@dataclass(frozen=True)
class Release:
    """It runs on the test environment's libraries, so any difference in a result is calwatch's own."""

    commit: str
    folder: Path

    @classmethod
    def install(cls, commit, folder):
        subprocess.run(["git", "archive", "--output", folder / "source.tar", commit], cwd=ROOT, check=True)
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation"]
        subprocess.run([*pip, "--no-index", "--target", folder / "site", folder / "source.tar"], check=True)
        release = cls(commit, folder / "site")
        assert release.python("-c", "import calwatch; print(calwatch.__file__)").startswith(str(folder))
        return release

    @property
    def env(self):
        """For `Site.run` and `Site.serve`."""
        return {"PYTHONPATH": str(self.folder)}

    def python(self, *args):
        done = subprocess.run(
            [sys.executable, *args], env=clean_environment(self.env), capture_output=True, text=True
        )
        assert not done.returncode, done.stderr
        return done.stdout
