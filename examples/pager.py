"""Page once for each alarm, although calwatch may send it more than once.

python examples/pager.py 127.0.0.1:9092 calwatch.alarms paged.db
"""

import argparse
import json
import sqlite3
import sys
from contextlib import closing, suppress

from kafka import KafkaConsumer


def page(alarm: dict[str, str]) -> None:
    """Call your paging system here, and raise if it does not take the page."""
    print(f"PAGE {alarm['alarm_id']} {alarm['kind']}: {alarm['summary']}", flush=True)


def follow(consumer: KafkaConsumer, paged: sqlite3.Connection) -> None:
    paged.execute("CREATE TABLE IF NOT EXISTS paged (alarm_id TEXT PRIMARY KEY)")
    for record in consumer:
        try:
            alarm = json.loads(record.value)
            alarm_id = str(alarm["alarm_id"])
        except (ValueError, TypeError, KeyError):
            print(f"not an alarm: partition {record.partition}, offset {record.offset}", file=sys.stderr)
            continue
        if not paged.execute("SELECT 1 FROM paged WHERE alarm_id = ?", [alarm_id]).fetchone():
            # Page first and remember second: a crash in between repeats a page, and never loses one.
            page(alarm)
            with paged:
                paged.execute("INSERT INTO paged VALUES (?)", [alarm_id])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Page once for each calwatch alarm.")
    parser.add_argument("broker", help="host:port")
    parser.add_argument("topic", help="the alarm topic")
    parser.add_argument("database", help="a file that remembers which alarms were paged")
    args = parser.parse_args()
    # Alarms are few, so it needs no consumer group: each start reads the topic from the beginning.
    consumer = KafkaConsumer(args.topic, bootstrap_servers=args.broker, auto_offset_reset="earliest")
    with closing(consumer), closing(sqlite3.connect(args.database)) as paged, suppress(KeyboardInterrupt):
        follow(consumer, paged)
