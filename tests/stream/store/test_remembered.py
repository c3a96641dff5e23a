"""A process keeps only so many bytes of the results that it has read."""

from calwatch.stream.store.results.remembered import RememberedBlocks


def test_the_blocks_that_have_gone_unused_for_longest_make_room_by_their_size():
    blocks = RememberedBlocks(most_bytes=100)
    for entry in (b"a", b"b", b"c", b"c"):
        blocks.remember(entry, entry.upper(), 30)
    assert blocks.recall([b"a", b"z"]) == {b"a": b"A"}
    blocks.remember(b"d", b"D", 60)
    assert list(blocks.recall([b"a", b"b", b"c", b"d"])) == [b"a", b"d"]
