"""Prometheus and Alertmanager on the shipped configuration, with only addresses and intervals changed."""

import json
import shutil
import threading
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlencode, urlsplit
from urllib.request import ProxyHandler, build_opener

import yaml

from calwatch.cli.demo.embedded import HOST, Server, free_port
from tests.deploy.shipped import DEPLOY, program, read

_DIRECT = build_opener(ProxyHandler({}))


def _get(server, path, **query):
    with _DIRECT.open(f"http://{server.address}{path}?{urlencode(query)}", timeout=60) as reply:
        return json.load(reply)


class _Monitoring(Server):
    def ready(self):
        try:
            _DIRECT.open(f"http://{self.address}/-/ready", timeout=60).close()
        except OSError:
            return False
        return True


@dataclass
class Stack:
    prometheus: Server
    alertmanager: Server
    received: list
    """The path and the body of each call of the webhook."""

    def query(self, expression, **options):
        """Values by their sorted labels."""
        series = _get(self.prometheus, "/api/v1/query", query=expression, **options)["data"]["result"]
        return {tuple(sorted(each["metric"].items())): float(each["value"][1]) for each in series}

    def delivered(self, name, status="firing"):
        """Each delivery of an alert, with the path that it went to."""
        return [
            {"path": path, **alert}
            for path, body in list(self.received)
            for alert in body["alerts"]
            if (alert["labels"]["alertname"], alert["status"]) == (name, status)
        ]

    def pages(self, status):
        """Each delivery of any alert to the receiver of pages, with the key of the group that it came in."""
        return [
            {"group": body["groupKey"], **alert}
            for path, body in list(self.received)
            for alert in body["alerts"]
            if (path, alert["status"]) == ("/page", status)
        ]

    def held(self, name):
        """What Alertmanager makes of the alerts of this name that are firing."""
        alerts = _get(self.alertmanager, "/api/v2/alerts", filter=f'alertname="{name}"')
        return [alert["status"]["state"] for alert in alerts]


@contextmanager
def monitoring(site, repeat_interval=None):
    """Yields once every worker has been scraped. `repeat_interval` replaces that of pages."""
    workers = site.workers
    folder = site.folder
    with ExitStack() as running:
        address, received = running.enter_context(_webhook())
        alertmanager = running.enter_context(_alertmanager(folder / "alertmanager", address, repeat_interval))
        prometheus = running.enter_context(_prometheus(folder / "prometheus", workers, alertmanager))
        stack = Stack(prometheus, alertmanager, received)
        site.eventually(lambda: sum(stack.query("up").values()) == len(workers), "a scrape of every worker")
        yield stack


@contextmanager
def _webhook():
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append((self.path, json.loads(self.rfile.read(int(self.headers["Content-Length"])))))
            self.send_response(200)
            self.end_headers()

    with ThreadingHTTPServer((HOST, 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"{HOST}:{server.server_port}", received
        finally:
            server.shutdown()


def _alertmanager(folder, webhook, repeat_interval):
    config = read("alertmanager/alertmanager.yml")
    config["route"] |= {"group_wait": "0s", "group_interval": "1s"}
    for route in config["route"]["routes"]:
        if repeat_interval and route["receiver"] == "page-again":
            route |= {"group_wait": repeat_interval, "repeat_interval": repeat_interval}
    for receiver in config["receivers"]:
        for hook in receiver.get("webhook_configs", ()):
            hook["url"] = urlsplit(hook["url"])._replace(netloc=webhook).geturl()
    command = [program("prometheus-alertmanager", "alertmanager"), "--storage.path=data"]
    # So that it forgets an old notification within a test, as it would within hours.
    flags = ["--cluster.listen-address=", "--data.maintenance-interval=1s"]
    return _server("Alertmanager", [*command, *flags], config, folder)


def _prometheus(folder, workers, alertmanager):
    config = read("prometheus/prometheus.yml")
    config["global"] |= {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["scrape_configs"][0]["static_configs"][0]["targets"] = [worker.address for worker in workers]
    config["alerting"]["alertmanagers"][0]["static_configs"][0]["targets"] = [alertmanager.address]
    shutil.copytree(DEPLOY / "prometheus", folder)
    return _server("Prometheus", [program("prometheus"), "--storage.tsdb.path=data"], config, folder)


def _server(name, command, config, folder):
    folder.mkdir(exist_ok=True)
    (folder / "config.yml").write_text(yaml.safe_dump(config))
    port = free_port()
    flags = [f"--web.listen-address={HOST}:{port}", f"--web.external-url=http://{HOST}:{port}"]
    return _Monitoring(name, [*command, "--config.file=config.yml", *flags], port, folder)
