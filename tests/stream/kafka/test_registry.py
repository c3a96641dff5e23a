"""What Apicurio cannot be made to do: ask for a login, and send the client elsewhere."""

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from calwatch.cli.demo.embedded import HOST
from calwatch.config.service import RegistrySettings
from calwatch.errors import RegistryError
from calwatch.stream.kafka.registry import SchemaRegistry


class Guarded(BaseHTTPRequestHandler):
    def do_GET(self):
        is_known = self.headers["Authorization"] == "Basic dXNlcjpzZXNhbWU="
        self.send_response(302 if self.path.startswith("/moved") else 200 if is_known else 401)
        self.send_header("Location", "/schemas/ids/1")
        self.end_headers()
        self.wfile.write(b'{"schema": "{}", "schemaType": "JSON"}')


@pytest.fixture
def ask():
    with HTTPServer((HOST, 0), Guarded) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://{HOST}:{server.server_port}"
        yield lambda path, password: SchemaRegistry(
            RegistrySettings(url=url + path, username="user", password=password)
        ).schema(1)
        server.shutdown()


def test_the_login_goes_to_the_configured_address_alone_and_into_no_error(ask):
    assert ask("", "sesame") == ("JSON", ["{}"])
    with pytest.raises(RegistryError, match="answers 302"):
        ask("/moved", "sesame")
    with pytest.raises(RegistryError, match="answers 401; check the login") as caught:
        ask("", "barley")
    assert "barley" not in str(caught.value)
