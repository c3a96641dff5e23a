"""From the record that closes the deciding episode to the alarm on its topic, against a Kafka round trip."""

import time

import numpy as np
from kafka import KafkaConsumer, TopicPartition

from benchmarks import ward
from benchmarks.servers import fill, sites, wait_for_episodes

ALARMS = 200
EPISODES = 20
CHART = {"method": "score", "known": {}, "baseline": 0, "horizon": EPISODES, "batch": EPISODES}


def run():
    """A monitor alarms once, so each has a day of its own, on which every patient at 1% risk falls ill."""
    models = [f"model-{number}" for number in range(ALARMS)]
    days = np.arange(ALARMS).repeat(EPISODES).tolist()
    common = {"patient_id": [str(row) for row in range(len(days))], "time": [ward.day(day) for day in days]}
    predictions = {**common, "model": [models[day] for day in days], "risk": [0.01] * len(days)}
    to_alarm, round_trip = [], []
    with sites() as make, make([ward.monitor(model, "1h", CHART) for model in models]) as site:
        site.serve()
        fill(site, {"predictions": predictions})
        for feed in ("predictions", "treatments"):
            site.send(feed, {"heartbeat": ward.day(ALARMS + 1)})
        site.send_all("treatments", [{"heartbeat": ward.day(ALARMS + day)} for day in (2, 3)], partition=0)
        wait_for_episodes(site, 0, len(days))
        consumer = KafkaConsumer(bootstrap_servers=site.kafka.address, auto_offset_reset="earliest")
        consumer.assign([TopicPartition(site.topics["alarms"], 0)])

        def until_read(topic, value):
            start = time.perf_counter()
            site.send(topic, value, partition=0)
            assert consumer.poll(60_000), site.logs()
            return time.perf_counter() - start

        for day in range(ALARMS):
            rows = range(day * EPISODES, (day + 1) * EPISODES)
            ill = [{"patient_id": str(row), "time": ward.day(day), "code": "sepsis"} for row in rows]
            site.send_all("outcomes", ill, partition=0)
            round_trip.append(until_read("alarms", b"{}"))
            time.sleep(0.1 + 0.2 * day % 0.37)
            to_alarm.append(until_read("outcomes", {"heartbeat": ward.day(day).replace("T00", "T03")}))
        consumer.close()
    return [
        ("Kafka round trip, 99th percentile, milliseconds", 1000 * np.quantile(round_trip, 0.99), ""),
        ("Closing record to alarm, median, seconds", np.median(to_alarm), ""),
        ("Closing record to alarm, 99th percentile, seconds", np.quantile(to_alarm, 0.99), "under 2"),
    ]
