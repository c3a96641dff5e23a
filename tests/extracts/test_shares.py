"""`replay` of files that are larger than what it holds at once."""

import errno
import gzip
import json
import random
import subprocess
import sys
import tempfile

import pytest

import calwatch
from calwatch.events.inputs import FEEDS
from calwatch.formats import blocks, files
from calwatch.monitoring import sorting, spill
from tests.command import run
from tests.ward import (
    at,
    configured,
    discharged,
    followed,
    merged,
    micros_at,
    monitor,
    outcome,
    part_of,
    predicted,
    replayed,
    treated,
)

NOW = 1_500
MONITORS = [
    monitor(name="once", covariates=["age"], chart={"baseline": 60, "horizon": 100, "sequences": 500}),
    monitor(name="by-stay", join_on="encounter", outcome={"codes": ["sep*"]}),
    followed(
        name="all-along", covariates=["age"], chart={"baseline": "20d", "horizon": "30d", "batch": "2d"}
    ),
]


def ward(seed):
    """Rescored stays, with ties, copies, corrections that move a score, retractions and links."""
    rng, events = random.Random(seed), []
    for number in range(300):
        patient, start, length = f"SECRET{number}", rng.randrange(1_400), rng.choice([1, 8, 30, 90])
        own = {"covariates": {"age": rng.randrange(20, 90)}, "encounter_id": f"SECRET-stay{number}"}
        scores = [predicted(start + 3 * n, rng.randrange(1, 9) / 20, patient, **own) for n in range(length)]
        events += scores + rng.choices(scores, k=2)
        when = start + 3 * length * rng.random()
        events.append(rng.choice([outcome, outcome, treated, discharged])(when, patient))
        other, version = f"SECRET{rng.randrange(300)}", {"event_id": f"SECRET-event{number}", **own}
        events += rng.choice(
            [
                [
                    predicted(when, 0.3, patient, **version),
                    predicted(start, 0.4, other, recorded_at=at(NOW), **version),
                ],
                [predicted(start, patient=patient, retracted=True)],
                [merged(when, patient, other)] * (number % 4 == 0),
                [part_of(start, own["encounter_id"], f"SECRET-outer{number}", patient)],
            ]
        )
    rng.shuffle(events)
    return events


def written(folder, events, monitors=MONITORS):
    (folder / "calwatch.yaml").write_text(json.dumps({"pseudonym_key": "key", "monitors": monitors}))
    for feed in FEEDS:
        lines = "".join(f"{json.dumps(record)}\n" for own, record in events if own == feed)
        (folder / feed).write_text(lines or "patient_id,time,code\n")
    return [f"--config={folder}/calwatch.yaml", *(f"--{feed}={folder / feed}" for feed in FEEDS)]


def shrink(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 100_000)
    monkeypatch.setattr(files, "_FEWEST_ROWS", 1)
    monkeypatch.setattr(spill, "ROWS_AT_ONCE", 700)
    monkeypatch.setattr(spill, "_BYTES_IN_MEMORY", 1)


@pytest.mark.parametrize("seed", range(3))
def test_small_shares_give_the_result_of_one(tmp_path, monkeypatch, seed):
    events = ward(seed)
    options = [*written(tmp_path, events), f"--as-of={at(NOW)}", "--json"]

    def results():
        paths = {feed: tmp_path / feed for feed in FEEDS}
        with pytest.warns(UserWarning):
            table = calwatch.replay(tmp_path / "calwatch.yaml", **paths, as_of=at(NOW)).episodes
        explained = run("explain", "--patient=SECRET7", *options).stdout
        return json.loads(run("replay", *options).stdout), table.to_pylist(), explained

    whole = results()
    shrink(monkeypatch)
    assert results() == whole
    in_memory = replayed(
        configured(*MONITORS), [e for e in events if e[1]["time"] <= at(NOW)], micros_at(NOW)
    )
    for own, theirs in zip(whole[0]["monitors"], in_memory["monitors"], strict=True):
        assert (own["episodes"], own["chart"]) == (theirs["episodes"], theirs["chart"])
    assert whole[0]["monitors"][0]["chart"] and whole[0]["monitors"][2]["chart"]


def test_what_is_spilled_holds_no_id_and_has_no_name(tmp_path, monkeypatch):
    options, data, write = written(tmp_path, ward(0)), [], spill.Spill._write
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    shrink(monkeypatch)

    def watched(self, written):
        offset = write(self, written)
        data.append(bytes(written))
        assert not list(scratch.iterdir())
        return offset

    monkeypatch.setattr(spill.Spill, "_write", watched)
    run("replay", *options)
    assert b'"age"' in b"".join(data) and b"SECRET" not in b"".join(data)


def test_a_full_disk_is_named(tmp_path, monkeypatch):
    def full(self, data):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(tempfile.SpooledTemporaryFile, "write", full)
    said = run("replay", *written(tmp_path, ward(0)), status=1).stderr
    assert "No space left on device; set TMPDIR" in said


def test_one_patient_with_too_many_events_is_refused_but_copies_do_not_count(tmp_path, monkeypatch):
    shrink(monkeypatch)
    monkeypatch.setattr(sorting, "MOST_EVENTS_OF_A_BUCKET", 2_000)
    many = [predicted(hours) for hours in range(5_000)]
    assert "over 2,000 events" in run("replay", *written(tmp_path, many, [monitor()]), status=2).stderr
    printed = run("replay", *written(tmp_path, many[:10] * 500, [monitor()]), "--json").stdout
    assert json.loads(printed)["account"]["feeds"][0]["counted"] == 10


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
@pytest.mark.parametrize(
    ("head", "row", "gigabytes", "said"),
    [
        (b"patient_id,time,model,risk\n", b"17,2024-03-01T00:00:00Z,sepsis,0.1\n", 1, ""),
        (b"[\n", b'{"patient_id": "17"},\n', 5, "a JSON array or document is held whole"),
        (b"patient_id,time,model,risk\n", b"17,", 5, "a line or a message is held whole"),
    ],
    ids=["rows", "array", "one line"],
)
def test_a_gzip_of_gigabytes_runs_or_is_refused_under_a_cap(tmp_path, head, row, gigabytes, said):
    options = written(tmp_path, [], [monitor()])
    member = gzip.compress(row * (10**7 // len(row)))
    (tmp_path / "predictions").write_bytes(gzip.compress(head) + member * (100 * gigabytes))
    capped = ["sh", "-c", 'ulimit -d 4000000 && exec "$@"', "sh", sys.executable, "-m", "calwatch"]
    done = subprocess.run([*capped, "replay", *options, "--json"], capture_output=True, text=True)
    assert done.returncode == (2 if said else 0), done.stderr
    if said:
        assert said in done.stderr and "the limit of" in done.stderr
    else:
        scores = json.loads(done.stdout)["account"]["feeds"][0]
        assert (scores["events"], scores["counted"]) == (100 * (10**7 // len(row)), 1)
