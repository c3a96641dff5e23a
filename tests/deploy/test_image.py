"""The Dockerfile's own commands, run without Docker: only its paths and addresses are changed."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from calwatch.cli.demo.embedded import HOST, free_port
from tests.deploy.shipped import ROOT, program
from tests.servers import eventually
from tests.servers.site import clean_environment

PREFIX = "/opt/calwatch"


def instructions(name):
    lines = (ROOT / "Dockerfile").read_text().replace("\\\n", " ").splitlines()
    return [line.removeprefix(name).strip() for line in lines if line.startswith(f"{name} ")]


def copies():
    """What the build takes from the checkout: sources, and where they go."""
    words = [line.split() for line in instructions("COPY") if not line.startswith("--from")]
    return [(sources, target) for *sources, target in words]


@pytest.fixture
def image():
    """A folder that the image's user may read and not write, with calwatch installed in it."""
    with tempfile.TemporaryDirectory() as name:
        folder, source = Path(name), Path(name, "src")
        folder.chmod(0o755)
        source.mkdir()
        for sources, target in copies():
            for path in (ROOT / each for each in sources):
                (shutil.copytree if path.is_dir() else shutil.copy)(path, source / target)
        (install,) = instructions("RUN")
        # Root's own Python may be under its home, where the image's user cannot go.
        python = program("/usr/bin/python3") if os.geteuid() == 0 else sys.executable
        (source / "python").write_text(f'#!/bin/sh\nexec {shlex.quote(python)} "$@"\n')
        (source / "python").chmod(0o755)
        path = f"{source}:{os.environ['PATH']}"
        # Compiling every dependency ahead would double the time, and proves nothing.
        environment = clean_environment({"PATH": path, "PIP_COMPILE": "0"})
        command = install.replace(PREFIX, str(folder / "calwatch"))
        subprocess.run(command, shell=True, cwd=source, env=environment, check=True)
        shutil.rmtree(source)
        yield folder


def test_hadolint_finds_nothing():
    hadolint = [Path(sys.executable).with_name("hadolint"), "--failure-threshold", "style"]
    done = subprocess.run([*hadolint, ROOT / "Dockerfile"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "")


def test_the_builder_gets_what_is_copied_and_nothing_else():
    patterns = (ROOT / ".dockerignore").read_text().splitlines()
    assert "*" in patterns
    let_in = {pattern[1:] for pattern in patterns if pattern.startswith("!")}
    assert let_in == {source for sources, _ in copies() for source in sources}


def test_the_image_installs_starts_without_root_and_turns_healthy(image, site):
    environment = dict(word.split("=", 1) for word in shlex.split(*instructions("ENV")))
    environment |= {
        "PATH": environment["PATH"].replace(PREFIX, str(image / "calwatch")).replace("$PATH", os.defpath),
        "CALWATCH_CONFIG": str(shutil.copy(site.config_file, image)),
        "CALWATCH_HTTP__HOST": HOST,
        "CALWATCH_HTTP__PORT": str(free_port()),
    }
    user, group = map(int, instructions("USER")[0].split(":"))
    assert user != 0
    container = {"env": environment, "cwd": image}
    if os.geteuid() == 0:
        container |= {"user": user, "group": group, "extra_groups": []}
    start = json.loads(*instructions("ENTRYPOINT")) + json.loads(*instructions("CMD"))
    probe = json.loads(instructions("HEALTHCHECK")[0].partition("CMD")[2])

    assert subprocess.run(probe, **container, capture_output=True).returncode == 1
    with subprocess.Popen(start, **container) as worker:

        def healthy():
            if worker.poll() is not None:
                pytest.fail(f"the worker ended with status {worker.returncode}")
            return subprocess.run(probe, **container, capture_output=True).returncode == 0

        try:
            eventually(healthy, "the health check")
            worker.terminate()
            assert worker.wait(120) == 0
        finally:
            worker.kill()
