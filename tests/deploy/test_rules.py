import re
import subprocess

from calwatch.web.metric_names import METRICS
from tests.deploy.shipped import DEPLOY, ROOT, dashboards, program, read, rules

UNIT_TESTS = sorted((DEPLOY / "prometheus/tests").glob("*.yml"))


def promtool(*args):
    done = subprocess.run([program("promtool"), *args], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_promtool_accepts_the_configuration_and_passes_the_rules_unit_tests():
    promtool("check", "config", DEPLOY / "prometheus/prometheus.yml")
    promtool("test", "rules", *UNIT_TESTS)


def test_every_rule_is_seen_both_firing_and_quiet_in_a_unit_test():
    tests = [test for file in UNIT_TESTS for test in read(file)["tests"]]
    cases = [case for test in tests for case in test.get("alert_rule_test", ())]
    seen = {(case["alertname"], "exp_alerts" in case) for case in cases}
    assert seen == {(rule["alert"], firing) for rule in rules() for firing in (True, False)}


def test_every_rule_links_to_its_entry_in_the_runbook():
    entries = re.findall(r"^### (Calwatch\w+)$", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE)
    links = {rule["alert"]: rule["annotations"]["runbook_url"] for rule in rules()}
    assert links == {entry: f"docs/runbook.md#{entry.lower()}" for entry in entries}


def test_every_severity_has_its_receiver():
    receivers = {}
    for severity in {rule["labels"]["severity"] for rule in rules()}:
        config = f"--config.file={DEPLOY / 'alertmanager/alertmanager.yml'}"
        command = [program("amtool"), "config", "routes", "test", config, f"severity={severity}"]
        receivers[severity] = subprocess.check_output(command, text=True).strip()
    assert receivers == {"page": "page,page-again", "ticket": "ticket", "none": "nobody"}


def test_a_page_about_a_feed_goes_to_the_feeds_receiver_alone():
    config = f"--config.file={DEPLOY / 'alertmanager/alertmanager.yml'}"
    command = [program("amtool"), "config", "routes", "test", config, "severity=page", "feed=outcomes"]
    assert subprocess.check_output(command, text=True).strip() == "feed-page,feed-page-again"


def test_rules_and_dashboards_use_only_metrics_that_exist():
    used = set(re.findall(r"calwatch_\w+", str([rules(), rules("record"), dashboards()])))
    assert used
    assert used <= set(METRICS)


def test_rules_use_only_series_that_are_recorded_and_every_one_of_them():
    expressions = str([rule["expr"] for rule in rules() + rules("record")])
    assert set(re.findall(r"calwatch:[\w:]+", expressions)) == {rule["record"] for rule in rules("record")}


def test_an_acknowledgement_resolves_before_the_page_that_it_holds_back():
    assert rules()[0]["alert"] == "CalwatchAlarmAcknowledged"


def test_every_panel_reads_the_provisioned_data_source():
    (source,) = read("grafana/provisioning/datasources/prometheus.yml")["datasources"]
    named = {panel["datasource"]["uid"] for board in dashboards() for panel in board["panels"]}
    assert named == {source["uid"]}
