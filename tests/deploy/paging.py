"""Runs the example pager as a hospital would."""

import subprocess
import sys
from contextlib import contextmanager

from tests.deploy.shipped import ROOT


def add_steps_topic(site):
    """Create the topic of steps under its default name, and return that."""
    topic = site.config.kafka.topics.steps
    site.create_topics({topic: 2})
    return topic


@contextmanager
def pager(site, topic, log):
    """Yields a function that gives the first two words of each line so far, such as "PAGE 1f3a".

    What the pager writes to stderr goes to a file that is named like `log`, with the suffix `.err`.
    """
    command = [
        sys.executable,
        ROOT / "examples/pager.py",
        site.kafka.address,
        topic,
        site.folder / "paged.db",
    ]
    with (
        log.open("w") as output,
        log.with_suffix(".err").open("w") as errors,
        subprocess.Popen(command, stdout=output, stderr=errors) as process,
    ):
        try:
            yield lambda: [" ".join(line.split()[:2]) for line in log.read_text().splitlines()]
        finally:
            process.kill()
