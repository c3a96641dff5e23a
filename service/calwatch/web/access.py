"""Who may read: the optional token."""

import hashlib
import hmac
from base64 import b64decode

from calwatch.config.service import HttpSettings
from calwatch.errors import InputError

# Browsers answer the first with a login box; Prometheus and scripts send the second unasked.
CHALLENGES = ('Basic realm="calwatch", charset="UTF-8"', 'Bearer realm="calwatch"')


def carries_token(authorization: str, token: str) -> bool:
    """Whether an Authorization header holds the token, as a bearer token or as any user's password.

    >>> carries_token("Bearer s3cret", "s3cret"), carries_token("Basic bWU6czNjcmV0", "s3cret")
    (True, True)
    """
    scheme, _, value = authorization.partition(" ")
    offered = _bytes(value.strip())
    if scheme.lower() == "basic":
        try:
            offered = b64decode(offered, validate=True).partition(b":")[2]
        except ValueError:
            return False
    elif scheme.lower() != "bearer":
        return False
    # Digests have one length, so the time taken does not tell the token's.
    same = hmac.compare_digest(hashlib.sha256(offered).digest(), hashlib.sha256(_bytes(token)).digest())
    return same and bool(offered)


def _bytes(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def refuse_empty_token(http: HttpSettings) -> None:
    if http.token is not None and not http.token.get_secret_value().strip():
        raise InputError("http.token is empty: give it a value, or leave it out to serve without one")
