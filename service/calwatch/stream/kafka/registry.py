"""Asks a schema registry, by Confluent's API, for the schemas that records name."""

import json
import time
import urllib.request
from base64 import b64encode
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.parse import quote

from calwatch.config.service import RegistrySettings
from calwatch.errors import RegistryError
from calwatch.stream.connections import CONNECT_SECONDS, tls_context

_SCHEMA_NOT_FOUND = 40403
_MOST_BYTES, _MOST_REFERENCES = 10_000_000, 100
_REST_SECONDS = 1.0


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """The login must go to the configured address alone."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


class SchemaRegistry:
    def __init__(self, settings: RegistrySettings) -> None:
        self._url, self._headers = settings.url.rstrip("/"), {"Accept": "application/json"}
        if settings.username:
            login = f"{settings.username}:{settings.password.get_secret_value() if settings.password else ''}"
            self._headers["Authorization"] = f"Basic {b64encode(login.encode()).decode()}"
        context = tls_context(settings.tls, "kafka.schema_registry.tls") if settings.tls else None
        self._opener = urllib.request.build_opener(_NoRedirects, urllib.request.HTTPSHandler(context=context))
        self._failed_at = -_REST_SECONDS

    def schema(self, number: int) -> tuple[str, list[str]] | None:
        """See `calwatch.formats.buses.framing.Registry`. Raises `RegistryError` unless it can tell."""
        time.sleep(max(0.0, self._failed_at + _REST_SECONDS - time.monotonic()))
        try:
            if (found := self._get(f"schemas/ids/{number}")) is None:
                return None
            return str(found.get("schemaType") or "AVRO"), self._with_references(found, set())
        except HTTPError as error:
            cause = f"it answers {error.code}" + "; check the login" * (error.code in (401, 403))
        except (OSError, HTTPException) as error:
            cause = type(getattr(error, "reason", error)).__name__
        except (ValueError, KeyError, TypeError, AttributeError):
            cause = "its answer is not that of a registry"
        self._failed_at = time.monotonic()
        raise RegistryError(f"the schema registry at {self._url} cannot be used: {cause}")

    def _with_references(self, entry: Any, seen: set[str]) -> list[str]:
        texts = []
        for reference in entry.get("references") or ():
            path = f"subjects/{quote(reference['subject'], safe='')}/versions/{int(reference['version'])}"
            if path not in seen and len(seen) < _MOST_REFERENCES:
                seen.add(path)
                texts += self._with_references(self._get(f"{path}?deleted=true"), seen)
        return [*texts, str(entry["schema"])]

    def _get(self, path: str) -> Any:
        request = urllib.request.Request(f"{self._url}/{path}", headers=self._headers)
        try:
            with self._opener.open(request, timeout=CONNECT_SECONDS) as answer:
                return json.loads(answer.read(_MOST_BYTES))
        except HTTPError as error:
            # Any other 404 means a wrong address, for which no record is to blame.
            with error:
                if (
                    error.code == 404
                    and json.loads(error.read(_MOST_BYTES)).get("error_code") == _SCHEMA_NOT_FOUND
                ):
                    return None
            raise
