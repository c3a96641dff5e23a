"""The tutorial, typed into one shell as it is written."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from calwatch.cli.demo.embedded import free_port
from tests.servers import eventually
from tests.servers.site import clean_environment
from tests.servers.worker import fetch

ROOT = Path(__file__).parents[3]
# test_install.py covers the first block, which installs calwatch.
INSTALL, *BLOCKS = re.findall(r"```(sh|text)\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.S)


def test_the_tutorial_leads_from_files_to_the_pager(tmp_path):
    assert "pip install" in INSTALL[1]
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (temporary := tmp_path / "tmp").mkdir()
    port, screen = free_port(), tmp_path / "screen"
    url = f"http://127.0.0.1:{port}/"
    variables = {
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        "TMPDIR": str(temporary),
        "CALWATCH_HTTP__PORT": str(port),
    }
    with screen.open("w") as output:
        shell = subprocess.Popen(
            ["bash", "-e"],
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            cwd=tmp_path,
            env=clean_environment(variables),
            text=True,
            process_group=0,
        )

    def alive():
        assert shell.poll() is None

    def wait_for(line):
        pattern = ".*".join(map(re.escape, line.split("...")))
        eventually(lambda: re.search(pattern, screen.read_text()), line, timeout=400, guard=alive)

    try:
        for number, (kind, text) in enumerate(BLOCKS):
            if kind == "sh":
                print(f"{text}echo typed {number}.", file=shell.stdin, flush=True)
                wait_for(f"typed {number}.")
                continue
            for line in text.splitlines():
                wait_for(line)
            if text.startswith("PAGE"):
                eventually(lambda: "Under-predicts sepsis" in fetch(url).text, "the status page")
        shell.stdin.close()
        assert shell.wait(60) == 0
    finally:
        print(screen.read_text())
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
        shell.wait()

    assert screen.read_text().count("PAGE") == 1
    assert "Under-predicts sepsis" in (tmp_path / "tutorial/report.html").read_text()
    assert "2025-Q3" in (tmp_path / "tutorial/review.html").read_text()
    assert list(temporary.iterdir()) == []
