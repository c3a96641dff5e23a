import sqlite3
from contextlib import closing
from datetime import UTC, datetime

from calwatch.events.alarm_steps import RaisedAlarm
from calwatch.events.alarms import ServiceAlarm
from tests.deploy.paging import add_steps_topic, pager
from tests.servers import eventually


def alarm(alarm_id):
    return ServiceAlarm(alarm_id=alarm_id, kind="feed_stalled", time=None, summary="Silent.").model_dump()


def steps(text):
    """From lines of an id, a step and the minute at which it was taken."""
    for line in text.strip().splitlines():
        alarm_id, step, minute = line.split()
        raised = RaisedAlarm(alarm_id=alarm_id, kind="feed_stalled", summary="Silent.", raised_at=None)
        yield raised.step(step, datetime(2026, 3, 1, 9, int(minute), tzinfo=UTC)).model_dump(mode="json")


def test_the_pager_pages_once_for_each_alarm_even_across_its_own_restart(site, tmp_path):
    site.send_all("alarms", [alarm("a"), alarm("a"), b"not JSON", b"[]", alarm("b"), alarm("a"), alarm("c")])
    with pager(site, site.topics["alarms"], tmp_path / "first") as said:
        eventually(lambda: "PAGE c" in said(), "the last page")
        assert said() == ["PAGE a", "PAGE b", "PAGE c"]

    site.send_all("alarms", [alarm("b"), alarm("d")])
    with pager(site, site.topics["alarms"], tmp_path / "second") as said:
        eventually(lambda: "PAGE d" in said(), "the new page")
        # The first pager may have been killed between paging c and remembering it.
        assert said() in (["PAGE d"], ["PAGE c", "PAGE d"])


def test_each_alarms_latest_step_holds_however_the_steps_come(site, tmp_path):
    topic = add_steps_topic(site)
    site.send_all(topic, steps("first raised 0"), 0)
    live = """
        repeated raised 1
        repeated raised 1
        repeated raised 2
        repeated acknowledged 3
        repeated acknowledged 3
        repeated closed 4
        repeated closed 4
        repeated closed 5
        repeated raised 1
        overtaken closed 2
        overtaken raised 1
        late raised 1
        late closed 3
        late acknowledged 2
        instant raised 1
        instant acknowledged 2
        instant closed 2
        repeated raised 6
        repeated closed 5
        last raised 9
    """
    unreadable = [{"alarm_id": "x", "step": "raised", "at": "soon"}, {"alarm_id": "x", "step": "new"}, None]
    with pager(site, topic, tmp_path / "log") as said:
        eventually(said, "the pager to have read the history")
        site.send_all(topic, [*unreadable, *steps(live)], 0, key=b"any")
        eventually(lambda: "PAGE last" in said(), "the last page")
    assert said() == [
        "PAGE first",
        *("PAGE repeated", "ACKNOWLEDGED repeated", "RESOLVED repeated"),
        *("PAGE late", "RESOLVED late"),
        *("PAGE instant", "ACKNOWLEDGED instant", "RESOLVED instant"),
        "PAGE repeated",
        "PAGE last",
    ]


def test_a_start_on_old_steps_with_the_database_of_release_0_2_0_pages_only_for_news(site, tmp_path):
    with closing(sqlite3.connect(site.folder / "paged.db")) as database, database:
        database.execute("CREATE TABLE paged (alarm_id TEXT PRIMARY KEY)")
        database.execute("INSERT INTO paged VALUES ('paged-open'), ('paged-closed')")
    topic = add_steps_topic(site)
    site.send_all(topic, steps("paged-open raised 1 \n paged-closed raised 1 \n paged-closed closed 2"), 0)
    site.send_all(topic, steps("over raised 1 \n over closed 2 \n new raised 3"), 1)
    with pager(site, topic, tmp_path / "first") as said:
        eventually(lambda: "PAGE new" in said(), "the page")
        assert said() == ["RESOLVED paged-closed", "PAGE new"]

    site.send_all(topic, steps("paged-open closed 4"), 0)
    with pager(site, topic, tmp_path / "second") as said:
        eventually(lambda: "RESOLVED paged-open" in said(), "the page to resolve")
        # The first pager may have been killed between paging and remembering it.
        assert said() in (["RESOLVED paged-open"], ["PAGE new", "RESOLVED paged-open"])


def test_a_pager_that_starts_before_its_topic_exists_pages_soon_after(site, tmp_path):
    with pager(site, site.config.kafka.topics.steps, tmp_path / "log") as said:
        eventually(lambda: "waiting" in (tmp_path / "log.err").read_text(), "the pager to look for it")
        site.send_all(add_steps_topic(site), steps("a raised 1"))
        eventually(lambda: said() == ["PAGE a"], "the page")
