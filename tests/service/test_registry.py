"""Avro change events through a real broker and a real schema registry."""

import pytest

from tests.formats.buses.avro import ENVELOPE, REFERRING, ROW, change, framed
from tests.formats.buses.test_debezium import scores
from tests.formats.buses.test_framing import IN_JSON, SCORE
from tests.servers.apicurio import Apicurio
from tests.servers.relay import Relay


@pytest.fixture
def registry(local_kafka, cleanup, tmp_path):
    return cleanup.enter_context(Apicurio(tmp_path / "registry"))


def test_records_wait_while_the_registry_is_out_of_reach_and_only_bad_ones_are_refused(
    site, registry, cleanup
):
    whole, _ = registry.register("whole", ENVELOPE), registry.register("row", ROW)
    references = [{"name": "ehr.Value", "subject": "row", "version": 1}]
    referring = registry.register("referring", REFERRING, references=references)
    in_json = registry.register("json", IN_JSON | {"type": "object"}, schemaType="JSON")
    network, config = cleanup.enter_context(Relay(registry.port)), scores()
    url = registry.url.replace(str(registry.port), str(network.port))

    def configure(url):
        keys = config.model_dump(mode="json", exclude_unset=True, include={"monitors", "inputs", "timezone"})
        return site.configure(**keys, kafka={"schema_registry": {"url": url}, "max_stall": "6s"})

    assert (
        "cannot be used: it answers 404"
        in configure(f"{url}/wrong").run("check", "--connect", check=False).stderr
    )
    assert "The schema registry answers" in configure(url).run("check", "--connect").stdout

    worker = site.serve()
    network.cut()
    sent = [change(whole, 1, "A"), change(referring, 2, "B"), change(whole, 3, "C"), change(whole, 3)]
    site.send_all("predictions", [*sent, framed(in_json, SCORE), change(999, 4, "D")])
    site.eventually(lambda: "the schema registry at" in worker.get("/readyz").text)
    site.eventually(lambda: site.alarms("service_stalled"), "a page")
    assert site.read("dead_letters") == []

    network.target = registry.port
    (letter,) = site.read("dead_letters", at_least=1)
    assert "has no schema" in letter["reason"]
    site.eventually(lambda: site.status()["monitors"][0]["episodes"]["open"] == 3)
    assert "2026-03-01T16:00:00Z  prediction, risk 0.125" in site.run("explain", "--patient", "B").stdout
