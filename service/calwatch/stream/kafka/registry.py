"""Asks a schema registry, by Confluent's API, for the schemas that records name."""

import json
import time
import urllib.request
from base64 import b64encode
from http import HTTPStatus
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.parse import quote

from calwatch.config.service import RegistrySettings
from calwatch.errors import RegistryError
from calwatch.stream.connections import CONNECT_SECONDS, tls_context

_SCHEMA_NOT_FOUND = 40403
"""The `error_code` with which a registry says that it has no such schema."""
_MOST_BYTES = 10_000_000
"""No more than this is read of an answer, so that a wrong address cannot fill the memory."""
_MOST_REFERENCES = 100
"""No more references than this are followed from one schema."""
_REST_SECONDS = 1.0
"""How long a registry that has failed is left alone. The caller tries again many times a second."""


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Follows no redirect, since the login must go to the configured address alone."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


class SchemaRegistry:
    """A client of one registry. It keeps no schema: its caller does."""

    def __init__(self, settings: RegistrySettings) -> None:
        self._url = settings.url.rstrip("/")
        self._headers = {"Accept": "application/json"}
        if settings.username:
            password = settings.password.get_secret_value() if settings.password else ""
            login = b64encode(f"{settings.username}:{password}".encode()).decode()
            self._headers["Authorization"] = f"Basic {login}"
        context = tls_context(settings.tls, "kafka.schema_registry.tls") if settings.tls else None
        self._opener = urllib.request.build_opener(_NoRedirects, urllib.request.HTTPSHandler(context=context))
        self._failed_at = -_REST_SECONDS

    def schema(self, number: int) -> tuple[str, list[str]] | None:
        """Look up a schema by its id, and return None if the registry has none.

        Returns its type, such as "AVRO", and the texts of the schemas that it refers to, followed by its
        own. Raises `RegistryError` if the registry cannot be used.
        """
        time.sleep(max(0.0, self._failed_at + _REST_SECONDS - time.monotonic()))
        try:
            entry = self._get(f"schemas/ids/{number}")
            if entry is None:
                return None
            return str(entry.get("schemaType") or "AVRO"), self._with_references(entry, set())
        except HTTPError as error:
            cause = f"it answers {error.code}"
            if error.code in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
                cause += "; check the login"
        except (OSError, HTTPException) as error:
            cause = type(getattr(error, "reason", error)).__name__
        except (ValueError, KeyError, TypeError, AttributeError):
            cause = "its answer is not that of a registry"
        self._failed_at = time.monotonic()
        raise RegistryError(f"the schema registry at {self._url} cannot be used: {cause}")

    def _with_references(self, entry: Any, seen: set[str]) -> list[str]:
        """The text of an entry's schema, after those that it refers to. `seen` has the paths asked for."""
        texts = []
        for reference in entry.get("references") or ():
            path = f"subjects/{quote(reference['subject'], safe='')}/versions/{int(reference['version'])}"
            if path not in seen and len(seen) < _MOST_REFERENCES:
                seen.add(path)
                texts += self._with_references(self._get(f"{path}?deleted=true"), seen)
        return [*texts, str(entry["schema"])]

    def _get(self, path: str) -> Any:
        """The registry's JSON at a path, or None if it says that there is no such schema."""
        request = urllib.request.Request(f"{self._url}/{path}", headers=self._headers)
        try:
            with self._opener.open(request, timeout=CONNECT_SECONDS) as answer:
                return json.loads(answer.read(_MOST_BYTES))
        except HTTPError as error:
            with error:
                if error.code == HTTPStatus.NOT_FOUND:
                    body = json.loads(error.read(_MOST_BYTES))
                    # Any other 404 means a wrong address, for which no record is to blame.
                    if body.get("error_code") == _SCHEMA_NOT_FOUND:
                        return None
            raise
