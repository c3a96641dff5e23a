"""Page once for each alarm, although calwatch may send it more than once.

python examples/pager.py 127.0.0.1:9092 calwatch.alarms.steps paged.db

On the topic of steps, it also tells when an alarm is acknowledged, and resolves the page when the alarm is
closed. On the alarm topic, calwatch.alarms, it only pages.
"""

import argparse
import json
import sqlite3
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from datetime import datetime

from kafka import KafkaConsumer, TopicPartition
from kafka.consumer.fetcher import ConsumerRecord

# A record of either topic. Only a step has `step`, `at` and `by`.
Alarm = dict[str, str]

STEPS = ("raised", "acknowledged", "closed")
TABLES = """
    -- The alarms that have ever been paged, and those of them whose page has since been resolved.
    CREATE TABLE IF NOT EXISTS paged (alarm_id TEXT PRIMARY KEY);
    CREATE TABLE IF NOT EXISTS resolved (alarm_id TEXT PRIMARY KEY);
    -- Each alarm's latest step, as `order_of` gives it.
    CREATE TABLE IF NOT EXISTS latest (alarm_id TEXT PRIMARY KEY, at REAL, step INTEGER);
"""


def page(alarm: Alarm) -> None:
    """Call your paging system here, and raise if it does not take the page."""
    print(f"PAGE {alarm['alarm_id']} {alarm['kind']}: {alarm['summary']}", flush=True)


def acknowledge(alarm: Alarm) -> None:
    """Tell your paging system here that someone has the alarm, so that it stops repeating the page."""
    print(f"ACKNOWLEDGED {alarm['alarm_id']} by {alarm['by']}", flush=True)


def resolve(alarm: Alarm) -> None:
    """Tell your paging system here that the alarm is over."""
    print(f"RESOLVED {alarm['alarm_id']} by {alarm['by']}", flush=True)


def order_of(alarm: Alarm) -> tuple[float, int]:
    """Sorts an alarm's steps by their time, and those of one instant as they follow each other."""
    return datetime.fromisoformat(alarm["at"]).timestamp(), STEPS.index(alarm["step"])


def take_alarm(alarm: Alarm, database: sqlite3.Connection) -> None:
    """Page for a record of the alarm topic, unless its alarm has been paged before."""
    alarm_id = alarm["alarm_id"]
    if not database.execute("SELECT 1 FROM paged WHERE alarm_id = ?", [alarm_id]).fetchone():
        page(alarm)
        database.execute("INSERT INTO paged VALUES (?)", [alarm_id])


def take_step(alarm: Alarm, database: sqlite3.Connection) -> None:
    """Act on a step, unless it is a repeat or a later one has come already."""
    alarm_id = alarm["alarm_id"]
    latest = database.execute("SELECT at, step FROM latest WHERE alarm_id = ?", [alarm_id]).fetchone()
    if latest and order_of(alarm) <= latest:
        return
    open_page = "SELECT 1 FROM paged WHERE alarm_id = ? AND alarm_id NOT IN resolved"
    is_open = database.execute(open_page, [alarm_id]).fetchone()
    if alarm["step"] == "raised" and not is_open:
        page(alarm)
        database.execute("INSERT OR IGNORE INTO paged VALUES (?)", [alarm_id])
        database.execute("DELETE FROM resolved WHERE alarm_id = ?", [alarm_id])
    elif alarm["step"] == "acknowledged" and is_open:
        acknowledge(alarm)
    elif alarm["step"] == "closed" and is_open:
        resolve(alarm)
        database.execute("INSERT INTO resolved VALUES (?)", [alarm_id])
    database.execute("REPLACE INTO latest VALUES (?, ?, ?)", [alarm_id, *order_of(alarm)])


def alarms_in(records: Iterable[ConsumerRecord]) -> Iterator[Alarm]:
    """The records that are alarms or steps. Any other is reported and passed over."""
    for record in records:
        try:
            alarm = json.loads(record.value)
            alarm["alarm_id"] = str(alarm["alarm_id"])
            if "step" in alarm:
                order_of(alarm)
        except (ValueError, TypeError, KeyError):
            print(f"not an alarm: partition {record.partition}, offset {record.offset}", file=sys.stderr)
        else:
            yield alarm


def subscribe(consumer: KafkaConsumer, topic: str) -> None:
    """Wait until the topic exists, since a consumer that subscribes sooner takes five minutes to find it."""
    if topic not in consumer.topics():
        print(f"waiting for the topic {topic}", file=sys.stderr, flush=True)
        while topic not in consumer.topics():
            time.sleep(1)
    consumer.subscribe([topic])


def history(consumer: KafkaConsumer, topic: str) -> Iterator[ConsumerRecord]:
    """The records that the topic holds already."""
    partitions = [TopicPartition(topic, number) for number in consumer.partitions_for_topic(topic)]
    for partition, end in consumer.end_offsets(partitions).items():
        while partition not in consumer.assignment() or consumer.position(partition) < end:
            for records in consumer.poll(timeout_ms=200).values():
                yield from records


def without_old_news(alarms: list[Alarm]) -> Iterator[Alarm]:
    """Leave out each raising that a later step has overtaken, since nobody need be woken for it."""
    steps = sorted((alarm for alarm in alarms if "step" in alarm), key=order_of)
    latest = {step["alarm_id"]: step for step in steps}
    yield from (alarm for alarm in alarms if "step" not in alarm)
    yield from (step for step in steps if step["step"] != "raised" or step is latest[step["alarm_id"]])


def follow(alarms: Iterable[Alarm], database: sqlite3.Connection) -> None:
    for alarm in alarms:
        # Act first and remember second: a crash in between repeats a page, and never loses one.
        with database:
            if "step" in alarm:
                take_step(alarm, database)
            else:
                take_alarm(alarm, database)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Page once for each calwatch alarm.")
    parser.add_argument("broker", help="host:port")
    parser.add_argument("topic", help="the topic of steps, or the alarm topic")
    parser.add_argument("database", help="a file that remembers which alarms were paged")
    args = parser.parse_args()
    # Alarms are few, so it needs no consumer group: each start reads the topic from the beginning.
    consumer = KafkaConsumer(bootstrap_servers=args.broker, auto_offset_reset="earliest")
    with closing(consumer), closing(sqlite3.connect(args.database)) as database, suppress(KeyboardInterrupt):
        database.executescript(TABLES)
        subscribe(consumer, args.topic)
        follow(without_old_news(list(alarms_in(history(consumer, args.topic)))), database)
        follow(alarms_in(consumer), database)
