"""The study of alarms' sizes runs, and judges a size against its own patients' true risks."""

from calwatch.studies.catalogue import alarm_sizes, find_study
from calwatch.studies.study import run_study


def test_the_study_reads_each_alarm_when_it_is_sent_and_later(tmp_path, monkeypatch):
    monkeypatch.setattr(alarm_sizes, "CELLS", alarm_sizes.CELLS[-1:])
    study = find_study("alarm-sizes")
    report = run_study(study, "sizes", runs=2, seed=0, out=tmp_path, advance=lambda _: None)
    sent, later = report.rows
    assert (sent["alarms"], later["alarms"]) == (2, 2)
    assert sent["given: overstates"].value < sent["counted: overstates"].value
    assert abs(later["given: overstates"].value) < 0.15
    assert report.figure.read_bytes().startswith(b"\x89PNG")
