"""Three years of results, through real servers and the faults that they must outlast."""

import json
import signal
import zlib
from datetime import UTC

import numpy as np
import pytest
from kafka import TopicPartition

from calwatch.episodes.pseudonyms import Pseudonyms
from calwatch.events.times import DAY, LONG_AGO, to_micros
from calwatch.stream.admin.reader import Reader
from calwatch.stream.store.keys import Keys
from tests.results.compare import replayed_results, result_differences, row_differences
from tests.review import years
from tests.servers.sending import send_events

pytestmark = pytest.mark.usefixtures("apache_kafka")

END = to_micros(years.END, UTC)
# A long grace makes sending quick.
MONITORS = [monitor | {"grace": "20d"} for monitor in years.monitors()]


def kept_results(site):
    reader = Reader(site.redis, site.config)
    return {monitor.name: reader.results(monitor) for monitor in site.config.monitors}


def wait_until_closed(site, expected):
    def have_closed():
        return all(kept.through == expected[name].through for name, kept in kept_results(site).items())

    site.eventually(have_closed, "every monitor to close as far as replay")


def test_three_years_of_results_are_replays_after_kills_a_restart_and_rollovers(site):
    events = years.events(stays=5_000)
    site.configure(MONITORS, timezone=years.ZONE, kafka={"session_timeout": "4s"})
    worker = site.serve()
    quarter = len(events) // 4
    for start in (0, quarter, 2 * quarter):
        before = len(kept_results(site)["continuous"].rows)
        send_events(site.config, events[start : start + quarter])
        site.eventually(lambda before=before: len(kept_results(site)["continuous"].rows) > before + 100)
        worker.signal(signal.SIGKILL)
        worker.wait()
        if start == quarter:
            for monitor in MONITORS:
                site.run("restart", monitor["name"])
        worker.start()
    send_events(site.config, events[3 * quarter :], END)

    expected = replayed_results(site.config, events, END)
    wait_until_closed(site, expected)
    assert result_differences(Reader(site.redis, site.config), site.config.monitors, expected) == []
    for status, kept in zip(site.status()["monitors"], kept_results(site).values(), strict=True):
        assert {"quiet", "restarted"} <= {period["ended"] for period in status["periods"]}
        assert (kept.whole_from, kept.interruptions) == (LONG_AGO, ())
        assert kept.rows.version.distinct() == {"1.4", "2.0", None}
        assert {"Asian", "ASIAN", None} <= kept.rows.covariates["race"].distinct()
    assert not kept_results(site)["continuous"].rows.is_final.all()
    assert_no_block_names_a_patient(site, events)


def assert_no_block_names_a_patient(site, events):
    """A block stores numbers a byte at a time, so its columns are searched as well as its bytes."""
    keys = Keys(site.group)
    ids = sorted({record["patient_id"] for _, record in events})
    pseudonyms = Pseudonyms(site.config.key).of(ids)
    for name, kept in kept_results(site).items():
        blocks = site.redis.hvals(keys.results(name)) + site.redis.lrange(keys.results_tail(name), 0, -1)
        assert len(blocks) > 1
        plain = b"".join(zlib.decompress(block[4:], -zlib.MAX_WBITS) for block in blocks)
        assert not any(np.uint64(pseudonym).tobytes() in plain for pseudonym in pseudonyms[::10])
        assert not any(f'"{patient}"'.encode() in plain for patient in ids[::10])
        columns = [column for column in vars(kept.rows).values() if isinstance(column, np.ndarray)]
        wide = [np.ascontiguousarray(column).view(np.uint64) for column in columns if column.itemsize == 8]
        assert not any(np.isin(pseudonyms, column).any() for column in wide)
        assert set(kept.rows.covariates) == set(years.GROUPS)


def test_results_that_are_rebuilt_from_what_kafka_still_holds_say_from_when_they_are_whole(site):
    events = years.events(stays=1_500)
    site.configure(MONITORS, timezone=years.ZONE)
    expected = replayed_results(site.config, events, END)
    worker = site.serve()
    send_events(site.config, events, END)
    wait_until_closed(site, expected)
    worker.stop()

    for feed in site.config.kafka.topics.feeds:
        old = [record for record in site.records(feed) if json.loads(record.value).get("time", "9") < "2025"]
        site.admin.delete_records({TopicPartition(r.topic, r.partition): r.offset + 1 for r in old})
    site.redis.delete(*site.keys())
    # The old group's workers would refuse to go on, and tell the operator to choose another.
    site.configure(MONITORS, timezone=years.ZONE, kafka={"group": f"{site.group}-afresh"})
    site.serve()
    wait_until_closed(site, expected)

    cut = to_micros(years.END.replace(year=2025, hour=0), UTC)
    for name, kept in kept_results(site).items():
        assert cut < kept.whole_from < cut + 40 * DAY
        whole = expected[name].rows
        found, wanted = (rows[rows.opened >= kept.whole_from] for rows in (kept.rows, whole))
        assert row_differences(found, wanted, ["opened", "first_risk"]) == []
        # Where another feed was cut later, the first of these episodes are uncovered.
        found, wanted = (rows[rows.opened >= cut + 90 * DAY] for rows in (kept.rows, whole))
        assert len(found) > 300
        assert row_differences(found, wanted) == []
