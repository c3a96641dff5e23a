"""Pseudonyms, which stand in for every identifier beyond the point of entry."""

from collections.abc import Iterable
from hashlib import sha256
from itertools import filterfalse

import numpy as np
from numpy.typing import NDArray

from calwatch.events.coded import Coded

# SHA-256's block size in bytes, and the two pads of RFC 2104.
_BLOCK = 64
_INNER_PAD = 0x36
_OUTER_PAD = 0x5C
_REMEMBERED = 5_000
"""About so many patients' pseudonyms are kept in memory, since a ward is scored again every few minutes."""


class Pseudonyms:
    """HMAC-SHA256 under the pseudonym key, of which the first 64 bits are kept as a number.

    The numbers sort as the hex digests do. Among ten million patients held at once, the chance that any
    two share one is 3 in a million.
    """

    def __init__(self, key: str) -> None:
        # The two padded keys of RFC 2104. Copying their hashes is three times as fast as `hmac`, and a
        # feed with event ids needs one for each event.
        secret = key.encode()
        if len(secret) > _BLOCK:
            secret = sha256(secret).digest()
        secret = secret.ljust(_BLOCK, b"\0")
        self._inner = sha256(bytes(byte ^ _INNER_PAD for byte in secret))
        self._outer = sha256(bytes(byte ^ _OUTER_PAD for byte in secret))
        self._recent: dict[str, int] = {}

    def of(self, identifiers: Iterable[str], prefix: str = "") -> NDArray[np.uint64]:
        """The pseudonyms of some ids. Patient ids have no `prefix`."""
        prefixed = self._inner.copy()
        prefixed.update(prefix.encode())
        digests = []
        for identifier in identifiers:
            inner = prefixed.copy()
            inner.update(identifier.encode())
            outer = self._outer.copy()
            outer.update(inner.digest())
            digests.append(outer.digest())
        # A digest is four 64-bit words, of which the first is kept.
        return np.frombuffer(b"".join(digests), ">u8")[::4].astype(np.uint64)

    def of_column(self, identifiers: Coded, scope: str = "") -> NDArray[np.uint64]:
        """The pseudonyms of a column, each id hashed once. With a `scope` it works as `of_optional` does."""
        used = identifiers.used()
        if scope:
            return used.spread(self.of_optional(used.values, scope))
        return used.spread(self._of_patients(used.values.tolist()))

    def of_optional(self, identifiers: NDArray[np.object_], scope: str) -> NDArray[np.uint64]:
        """The pseudonyms of encounter or event ids, with 0 for None. `scope` keeps the kinds of id apart."""
        pseudonyms = np.zeros(len(identifiers), np.uint64)
        present = identifiers.astype(bool)
        if present.any():
            pseudonyms[present] = self.of(identifiers[present].tolist(), f"{scope}\0")
        return pseudonyms

    def _of_patients(self, patient_ids: list[str]) -> NDArray[np.uint64]:
        """Like `of`, but a patient who was in one of the last batches is not hashed again."""
        if len(patient_ids) > _REMEMBERED:
            return self.of(patient_ids)
        if len(self._recent) > _REMEMBERED:
            # It is replaced and not emptied, in case another thread is reading it.
            self._recent = {}
        known = self._recent
        new_ids = list(filterfalse(known.__contains__, patient_ids))
        known.update(zip(new_ids, self.of(new_ids).tolist(), strict=True))
        return np.fromiter(map(known.__getitem__, patient_ids), np.uint64, len(patient_ids))


def set_aside(patients: NDArray[np.uint64], share: float) -> NDArray[np.bool_]:
    """Mark the pseudonyms in a training share. A larger share holds every patient of a smaller one."""
    return patients < np.uint64(int(share * 2**64))


def in_training_share(patient_id: str, share: float, pseudonym_key: str) -> bool:
    """Whether a monitor with this `training_share` leaves the patient to the retraining job.

    A job that trains on these patients alone never uses an episode that is monitored.

    Args:
        patient_id: The id, as the events give it.
        share: The monitor's `training_share`.
        pseudonym_key: The configuration's `pseudonym_key`.

    >>> [in_training_share(patient, 0.4, "example") for patient in ("00005", "00007", "00009")]
    [True, False, True]
    """
    return _is_drawn(patient_id, share, pseudonym_key, salt="")


def in_hold_out(patient_id: str, share: float, key: str) -> bool:
    """Whether the scoring service should hide the patient's scores, and send them with `hidden: true`.

    The draw is independent of `in_training_share`. A larger share holds every patient of a smaller one.

    Args:
        patient_id: The id, as the events give it.
        share: The monitor's `hold_out.share`.
        key: A secret that keeps the draw from being foreseen. calwatch goes by `hidden` and never needs it,
            so it need not be the `pseudonym_key`. Keep it for the whole trial, and take another for the next.

    >>> [in_hold_out(patient, 0.4, "example") for patient in ("00005", "00007", "00009")]
    [False, True, True]
    """
    if not key:
        raise ValueError("key must not be empty, or anyone could foresee whose scores are hidden")
    return _is_drawn(patient_id, share, key, salt="hold_out\0")


def _is_drawn(patient_id: str, share: float, key: str, salt: str) -> bool:
    """Tell whether a patient is in a random share. Draws with different salts are independent."""
    if not isinstance(patient_id, str):
        raise TypeError("patient_id must be text, because 00017 is not 17")
    if not 0 <= share < 1:
        raise ValueError("share must be at least 0 and less than 1")
    return bool(set_aside(Pseudonyms(key).of([patient_id.strip()], salt), share)[0])
