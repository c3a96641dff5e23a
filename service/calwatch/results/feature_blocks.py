"""The features of a block of results, as bytes. This layout is part of the stored format.

They are a deflate stream of their own, so that a reader who wants no features need not inflate them. It has a
line of JSON, with the keys and the spelling of each category that the block uses. Then come the cells of
those categories, and then each feature's cells, a byte at a time: all the lowest bytes, then all the next.

A number's lowest byte is 0, and a category is stored as its place in the block's list. So a value has three
bytes at most that do not compress to almost nothing.
"""

import json
import zlib
from dataclasses import dataclass

import numpy as np

from calwatch.events.features import FeatureTable
from calwatch.events.features.cells import BLANK, are_categories

RAW_DEFLATE = -zlib.MAX_WBITS

_CELL = np.dtype("<u4")
_FIRST_CATEGORY = BLANK + 1
# With fewer rows, a plane of bytes does not repay the table of a code of its own.
_FEWEST_ROWS_FOR_A_CODE = 64


@dataclass(frozen=True)
class PackedFeatures:
    """The features of some rows, as they are stored."""

    data: bytes
    rows: int

    def __len__(self) -> int:
        return self.rows

    def unpacked(self) -> FeatureTable:
        """Read the table that `pack_features` was given."""
        text, _, body = zlib.decompress(self.data, RAW_DEFLATE).partition(b"\n")
        keys, texts = json.loads(text)
        categories = np.frombuffer(body, _CELL, len(texts))
        planes = np.frombuffer(body, np.uint8, offset=categories.nbytes)
        planes = planes.reshape(len(keys), _CELL.itemsize, self.rows)
        by_feature = np.empty((len(keys), self.rows, _CELL.itemsize), np.uint8)
        for place in range(_CELL.itemsize):
            by_feature[:, :, place] = planes[:, place]
        cells = by_feature.view(_CELL)[:, :, 0]
        if len(categories):
            is_category = are_categories(cells)
            cells[is_category] = categories[cells[is_category] - _FIRST_CATEGORY]
        spellings = {
            cell: text for cell, text in zip(categories.tolist(), texts, strict=True) if text is not None
        }
        return FeatureTable(tuple(keys), cells.T, spellings)


def pack_features(features: FeatureTable) -> bytes:
    """Pack a table. One that has no features takes no bytes."""
    if not features.keys:
        return b""
    cells = np.array(features.cells.T, _CELL, order="C")
    is_category = are_categories(cells)
    categories, places = np.unique(cells[is_category], return_inverse=True)
    cells[is_category] = places + _FIRST_CATEGORY
    header = [features.keys, [features.spellings.get(cell) for cell in categories.tolist()]]

    by_byte = cells.view(np.uint8).reshape(*cells.shape, _CELL.itemsize).swapaxes(1, 2)
    if len(features) < _FEWEST_ROWS_FOR_A_CODE:
        planes = [by_byte.tobytes()]
    else:
        planes = [plane.tobytes() for feature in by_byte for plane in feature]
    text = json.dumps(header, separators=(",", ":")).encode() + b"\n"
    return deflated([text, categories.tobytes(), *planes])


def deflated(parts: list[bytes]) -> bytes:
    """Compress some parts into one stream."""
    compressor = zlib.compressobj(wbits=RAW_DEFLATE, strategy=zlib.Z_RLE)
    # Ending deflate's own block after each part gives every part a code that suits it.
    compressed = [compressor.compress(part) + compressor.flush(zlib.Z_BLOCK) for part in parts]
    return b"".join(compressed) + compressor.flush()
