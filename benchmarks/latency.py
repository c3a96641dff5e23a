"""From the record that closes the deciding episode to the alarm on its topic, against a Kafka round trip."""

import json
import time

import numpy as np
from kafka import KafkaConsumer, TopicPartition
from scipy.special import expit

from benchmarks.servers import fill, sites, wait_for_episodes
from benchmarks.workloads import ward
from calwatch import ChartSettings

ALARMS = 100
BASELINE, DECIDING = ChartSettings().baseline, 2 * ChartSettings().batch


def at(day, hour):
    return ward.day(day).replace("T00", f"T{hour:02}")


def run():
    """A monitor alarms once, so each has a day of its own: a baseline, and then patients who all fall ill."""
    rng, models = np.random.default_rng(0), [f"model-{number}" for number in range(ALARMS)]
    days, place = np.divmod(np.arange(ALARMS * (BASELINE + DECIDING)), BASELINE + DECIDING)
    risk, hours = expit(rng.normal(-2, 1, len(days))), np.where(place < BASELINE, 0, 6)
    is_ill = (rng.random(len(days)) < risk) | (place >= BASELINE)
    times = {(day, hour): at(day, hour) for day in range(ALARMS) for hour in (0, 6)}
    predictions = {
        "patient_id": [str(row) for row in range(len(days))],
        "time": [times[each] for each in zip(days.tolist(), hours.tolist(), strict=True)],
        "model": [models[day] for day in days],
        "risk": risk.tolist(),
    }
    to_alarm, round_trip = [], []
    with sites() as make, make([ward.monitor(model, "1h", chart={}) for model in models]) as site:
        site.serve()
        fill(site, {"predictions": predictions})
        for feed in ("predictions", "treatments"):
            site.send(feed, {"heartbeat": ward.day(ALARMS + 1)})
        site.send_all("treatments", [{"heartbeat": ward.day(ALARMS + day)} for day in (2, 3)], partition=0)
        wait_for_episodes(site, 0, len(days))
        consumer = KafkaConsumer(bootstrap_servers=site.kafka.address, auto_offset_reset="earliest")
        consumer.assign([TopicPartition(site.topics["alarms"], 0)])

        def until_read(topic, value, kind):
            start = time.perf_counter()
            site.send(topic, value, partition=0)
            while True:
                batches = consumer.poll(30_000)
                assert batches, site.logs()
                if any(json.loads(each.value)["kind"] == kind for own in batches.values() for each in own):
                    return time.perf_counter() - start

        def fall_ill(day, hour):
            rows = np.flatnonzero(is_ill & (days == day) & (hours == hour)).tolist()
            ill = [{"patient_id": str(row), "time": at(day, hour), "code": "sepsis"} for row in rows]
            site.send_all("outcomes", ill, partition=0)

        for day, model in enumerate(models):
            fall_ill(day, 0)
            fall_ill(day, 6)
            site.eventually(lambda model=model: site.redis.exists(f"{site.group}:log:{model}"))
            round_trip.append(until_read("alarms", {"kind": "probe"}, "probe"))
            time.sleep(0.1 + 0.2 * day % 0.37)
            to_alarm.append(until_read("outcomes", {"heartbeat": at(day, 9)}, "calibration"))
        consumer.close()
    return [
        ("Kafka round trip, 99th percentile, milliseconds", 1000 * np.quantile(round_trip, 0.99), ""),
        ("Closing record to alarm, period chart, median, seconds", np.median(to_alarm), ""),
        ("The same, 99th percentile", np.quantile(to_alarm, 0.99), "under 2"),
    ]
