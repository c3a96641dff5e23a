"""Pseudonyms, which stand in for every identifier beyond the point of entry."""

import hashlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

_BLOCK = 64


class Pseudonyms:
    """HMAC-SHA256 under the pseudonym key, of which the first 64 bits are kept as a number.

    The numbers sort as the hex digests do. Among ten million patients held at once, the chance that any
    two share one is 3 in a million.
    """

    def __init__(self, key: str) -> None:
        # RFC 2104 with both pads hashed once. The `hmac` module takes twice as long for each id.
        secret = key.encode()
        padded = (hashlib.sha256(secret).digest() if len(secret) > _BLOCK else secret).ljust(_BLOCK, b"\0")
        self._inner = hashlib.sha256(bytes(byte ^ 0x36 for byte in padded))
        self._outer = hashlib.sha256(bytes(byte ^ 0x5C for byte in padded))

    def of(self, identifiers: Iterable[str]) -> NDArray[np.uint64]:
        new_inner, new_outer, digests = self._inner.copy, self._outer.copy, bytearray()
        for identifier in identifiers:
            inner, outer = new_inner(), new_outer()
            inner.update(identifier.encode())
            outer.update(inner.digest())
            digests += outer.digest()
        return np.frombuffer(digests, ">u8")[::4].astype(np.uint64)

    def of_optional(self, identifiers: NDArray[np.object_], scope: str) -> NDArray[np.uint64]:
        """Pseudonyms of encounter or event ids, with 0 for None."""
        pseudonyms, present = np.zeros(len(identifiers), np.uint64), identifiers.astype(bool)
        pseudonyms[present] = self.of(f"{scope}\0{identifier}" for identifier in identifiers[present])
        return pseudonyms


def set_aside(patients: NDArray[np.uint64], share: float) -> NDArray[np.bool_]:
    """Which pseudonyms fall in a training share. A larger share holds every patient of a smaller one."""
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
    if not isinstance(patient_id, str):
        raise TypeError("patient_id must be text, because 00017 is not 17")
    if not 0 <= share < 1:
        raise ValueError("share must be at least 0 and less than 1")
    return bool(set_aside(Pseudonyms(pseudonym_key).of([patient_id.strip()]), share)[0])
