import subprocess
import sys
from contextlib import contextmanager

from calwatch.events.alarms import ServiceAlarm
from tests.deploy.shipped import ROOT
from tests.servers import eventually


def alarm(alarm_id):
    return ServiceAlarm(alarm_id=alarm_id, kind="feed_stalled", time=None, summary="Silent.").model_dump()


@contextmanager
def pager(site, log):
    command = [sys.executable, ROOT / "examples/pager.py", site.kafka.address, site.topics["alarms"]]
    with log.open("w") as output, subprocess.Popen([*command, site.folder / "db"], stdout=output) as process:
        try:
            yield lambda: [line.split()[1] for line in log.read_text().splitlines()]
        finally:
            process.kill()


def test_the_pager_pages_once_for_each_alarm_even_across_its_own_restart(site, tmp_path):
    site.send_all("alarms", [alarm("a"), alarm("a"), b"not JSON", b"[]", alarm("b"), alarm("a"), alarm("c")])
    with pager(site, tmp_path / "first") as paged:
        eventually(lambda: "c" in paged(), "the last page")
        assert paged() == ["a", "b", "c"]

    site.send_all("alarms", [alarm("b"), alarm("d")])
    with pager(site, tmp_path / "second") as paged:
        eventually(lambda: "d" in paged(), "the new page")
        # The first pager may have been killed between paging c and remembering it.
        assert paged() in (["d"], ["c", "d"])
