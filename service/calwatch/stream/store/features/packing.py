"""The features of some facts as bytes. This layout is part of the stored format.

A **section** holds the features of one patient's head, one chunk or one batch. It has a header, a bitmap for
each fact, and then words of three bytes. The first bit says that the fact has features. Each further bit
stands for a feature, in the order of a list of keys that is kept elsewhere. It says that the value differs
from that of the last fact with features, or for the first from a blank. Only such values have words.

So a laboratory value that is carried forward from score to score costs a bit, and no name is repeated.
"""

import struct
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.timeline import Indices, starts_a_run
from calwatch.events.features import FeatureTable
from calwatch.events.features.cells import BLANK, Cells

# A section's first byte, which begins neither ASCII text nor anything that zlib has compressed.
_MARK = b"\xff"
# The mark, the number of bytes in each fact's bitmap, and the number of bytes in the whole section.
_HEADER = struct.Struct("<cHI")
# A word is the upper three bytes of a cell. Only a category has a lowest byte, which follows in a word of its
# own. That word's highest byte is one that no cell has.
_WORD_BYTES = 3
_LOWEST_BYTE = 0xFF
_CONTINUATION = 0xFF000000


def pack_features(features: FeatureTable, bounds: Indices, keys: Sequence[str]) -> list[bytes]:
    """Return a section for the rows between each two bounds, or b"" for those that have only blanks.

    `keys` gives each feature its bit. One that is not among them is left out.
    """
    sections = [b""] * (len(bounds) - 1)
    place_of = {key: place for place, key in enumerate(features.keys)}
    numbers = np.array([number for number, key in enumerate(keys) if key in place_of], np.intp)
    cells = features.cells.take([place_of[key] for key in keys if key in place_of], axis=1)
    rows = np.flatnonzero((cells != BLANK).any(axis=1))
    if not len(rows):
        return sections

    cells = cells[rows]
    part = bounds.searchsorted(rows, "right") - 1
    firsts = np.flatnonzero(starts_a_run(part))
    differs = np.empty(cells.shape, bool)
    differs[1:] = cells[1:] != cells[:-1]
    differs[firsts] = cells[firsts] != BLANK

    bits = np.zeros((len(rows), numbers[-1] + 2), bool)
    bits[:, 0] = True
    bits[:, numbers + 1] = differs
    packed_bits = np.packbits(bits, axis=1)
    width = packed_bits.shape[1]
    bitmaps = np.zeros((len(features), width), np.uint8)
    bitmaps[rows] = packed_bits

    values_before = np.append(0, np.count_nonzero(differs, axis=1).cumsum())
    words = _as_words(cells[differs], values_before[np.append(firsts, len(rows))])
    for place, its_words in zip(part[firsts].tolist(), words, strict=True):
        body = bitmaps[bounds[place] : bounds[place + 1]].tobytes() + its_words
        sections[place] = _HEADER.pack(_MARK, width, _HEADER.size + len(body)) + body
    return sections


def split_section(data: bytes) -> tuple[bytes, bytes]:
    """Return the section with which some bytes begin, or b"" if there is none, and the rest of them."""
    if not data.startswith(_MARK):
        return b"", data
    _, _, length = _HEADER.unpack_from(data)
    return data[:length], data[length:]


def unpack_features(sections: Sequence[bytes], counts: Indices, keys: Sequence[str]) -> FeatureTable:
    """Read sections into one table, given how many rows each stands for and the `keys` of their bits.

    The table lacks the features that are blank throughout, and any whose bits lie beyond the keys.
    """
    total = int(counts.sum())
    if not (keys and any(sections)):
        return FeatureTable.none(total)
    bitmaps, words = _bitmaps_and_words(sections, counts)
    rows = np.flatnonzero(bitmaps[:, 0] >> 7)
    used_bits = np.flatnonzero(np.unpackbits(np.bitwise_or.reduce(bitmaps)))[1:]
    differs = np.unpackbits(bitmaps[rows], axis=1).view(bool).take(used_bits, axis=1)

    # Each cell is given the place of its value, counted from 1. Going down a column those places only rise,
    # so a running maximum carries each on. One from an earlier section is then turned into 0, for a blank.
    places = differs.ravel().cumsum(dtype=np.int32).reshape(differs.shape)
    part = counts.cumsum().searchsorted(rows, "right")
    earlier_values = np.append(0, places[:, -1])[part.searchsorted(part)]
    places = np.maximum.accumulate(places * differs)
    places *= places > earlier_values[:, np.newaxis]

    found = sorted((keys[bit - 1], column) for column, bit in enumerate(used_bits) if bit <= len(keys))
    values = np.append(np.uint32(BLANK), _from_words(words))
    cells = np.full((total, len(found)), BLANK, np.uint32)
    cells[rows] = values.take(places.take([column for _, column in found], axis=1))
    return FeatureTable(tuple(key for key, _ in found), cells)


def _bitmaps_and_words(sections: Sequence[bytes], counts: Indices) -> tuple[NDArray[np.uint8], bytes]:
    """Return a bitmap for every row, and all the words. One that was packed with fewer keys is widened."""
    widths = np.array([_HEADER.unpack_from(section)[1] if section else 0 for section in sections])
    ends = (_HEADER.size + widths * counts).tolist()
    stored = b"".join([section[_HEADER.size : end] for section, end in zip(sections, ends, strict=True)])
    is_stored = np.arange(widths.max()) < widths.repeat(counts)[:, np.newaxis]
    bitmaps = np.zeros(is_stored.shape, np.uint8)
    bitmaps[is_stored] = np.frombuffer(stored, np.uint8)
    return bitmaps, b"".join([section[end:] for section, end in zip(sections, ends, strict=True)])


def _as_words(values: Cells, bounds: Indices) -> list[bytes]:
    """Write the values between each two bounds as words."""
    continued = np.flatnonzero(values & _LOWEST_BYTE)
    continuations = _CONTINUATION | (values[continued] & _LOWEST_BYTE) << 8
    words = np.insert(values, continued + 1, continuations).astype("<u4", copy=False)
    data = words.view(np.uint8).reshape(-1, 4)[:, 1:].tobytes()
    cuts = (_WORD_BYTES * (bounds + continued.searchsorted(bounds))).tolist()
    return [data[start:end] for start, end in pairwise(cuts)]


def _from_words(data: bytes) -> Cells:
    """Read the values that `_as_words` wrote."""
    # Each word is read together with the byte before it, which is then cleared.
    overlapping = np.ndarray(len(data) // _WORD_BYTES, "<u4", b"\0" + data, strides=_WORD_BYTES)
    words: Cells = overlapping & ~np.uint32(_LOWEST_BYTE)
    continuations = np.flatnonzero(words >= _CONTINUATION)
    words[continuations - 1] |= words[continuations] >> 8 & _LOWEST_BYTE
    return np.delete(words, continuations)
