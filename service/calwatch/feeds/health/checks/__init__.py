"""The checks that find holes in the account of a feed.

| Module | What it finds |
| --- | --- |
| `losses` | A material share of the records is rejected, dropped, under a placeholder id or late |
| `stops` | A listed code no longer comes, although the feed goes on |
| `deficits` | The listed codes have become fewer, and something else about the feed says why |
| `newcomers` | A new producer sends predictions, and nothing on this feed |
| `silences` | The whole feed was silent, and went on with later events |

What a check says of an hour rests only on the hours up to it. So `serve`, which judges as the hours come,
finds the holes that `replay` finds in the whole of the files. The thresholds were set on simulated feeds.
"""
