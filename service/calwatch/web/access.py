"""Checks `http.token`, the optional secret that readers of the status and the metrics must send."""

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
    offered_digest = hashlib.sha256(offered).digest()
    token_digest = hashlib.sha256(_bytes(token)).digest()
    return hmac.compare_digest(offered_digest, token_digest) and bool(offered)


def _bytes(text: str) -> bytes:
    """Encode a header or a token, even one that was not valid UTF-8 when it came."""
    return text.encode("utf-8", "surrogateescape")


def refuse_empty_token(http: HttpSettings) -> None:
    """Raise if the token is blank, as when the variable that should hold it was never filled."""
    if http.token is not None and not http.token.get_secret_value().strip():
        raise InputError("http.token is empty: give it a value, or leave it out to serve without one")
