"""Apicurio Registry from Maven, which has Confluent's API among its own and keeps its schemas in memory."""

import json
import tarfile
import urllib.request
from pathlib import Path

from calwatch.cli.demo.embedded import HOST, Server, free_port
from tests.servers.apache_kafka import CACHE, QUICK_JVM, fetched

VERSION = "2.3.1.Final"


class Apicurio(Server):
    def __init__(self, folder):
        artifact = f"-Dartifact=io.apicurio:apicurio-registry-app:{VERSION}:tar.gz:all"
        (archive,) = fetched(CACHE / f"apicurio-{VERSION}", "copy", artifact).glob("*.tar.gz")
        with tarfile.open(archive) as files:
            files.extraction_filter = getattr(tarfile, "data_filter", None)
            files.extractall(folder)
        (jar,), port = Path(folder).glob("*-runner.jar"), free_port()
        command = [
            "java",
            *QUICK_JVM,
            f"-Dquarkus.http.host={HOST}",
            f"-Dquarkus.http.port={port}",
            "-jar",
            jar,
        ]
        super().__init__(f"Apicurio Registry {VERSION}", command, port, Path(folder))
        self.url = f"http://{self.address}/apis/ccompat/v6"

    def ready(self):
        return "Listening on" in self.log

    def register(self, subject, schema, **keys):
        """Returns the schema's id."""
        body = json.dumps({"schema": json.dumps(schema), **keys}).encode()
        headers = {"Content-Type": "application/vnd.schemaregistry.v1+json"}
        with urllib.request.urlopen(
            urllib.request.Request(f"{self.url}/subjects/{subject}/versions", body, headers)
        ) as answer:
            return json.load(answer)["id"]
