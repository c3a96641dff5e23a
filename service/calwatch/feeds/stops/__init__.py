"""Every statistical rule for "it has stopped", and for its mirror image, "it began late".

A quiet week means nothing in a small clinic and an outage in a large hospital. So each rule compares a
silence with the past of whatever is silent, by one or both of the measures in `usual.py`: how many times the
**usual silence** it has lasted, and how many events it has **missed at the usual rate**.

| Module | The question | Counted in | Usual silence | Missed | At least |
| --- | --- | --- | --- | --- | --- |
| `sources` | Has a producer or a partition an outage? | Hours | 3 times; a partition 5 to 10 | | 24 hours |
| `files` | Does an extract end early, or have a hole? | Hours | Over 3 times | 12 | Over 24 hours |
| `starts` | Was a feed switched on late? | Hours | | Over 12 | 24 hours |
| `daily` | Has a model, or a listed code, stopped? | Days | 3 times | 15 | 3 days; a code 14 |
| `daily` | Did a producer begin or stop near a change? | Days | | 8 | |
| `shares` | Has a share, such as that charted, collapsed? | Days | | 4 in 5 of 30 | 3 days |

The thresholds were set on simulated feeds. They differ because the evidence does, and so does the cost of a
mistake:

- `sources` watches a live feed, and a wrong outage holds up every monitor. It has only the hours in which a
  source was heard, which come in shifts and bursts, so it trusts no rate. Kafka's clients can neglect a
  partition for long, so that needs a longer silence.
- `files` has the whole feed, and looks at both sides of a silence. It judges every wait in a file, and leaves
  out episodes for each that it finds, so it asks for both measures.
- `starts` has no past to learn from, and goes by the rate that follows.
- A model or a code has one rule. A model that stops is not watched, which is urgent. A code may be rare or
  seasonal, and its warning can wait, so it is given longer.
- A producer that began or stopped is only mentioned beside an alarm that was raised already. A mistake costs
  one sentence, so less evidence will do.
- `shares` judges no silence. Events still come, but few of them can be used.

Two other stops are not statistical, because the site says how long to wait, by the wall clock. They are a
feed's clock that stands still for `kafka.max_silence`, and workers that do nothing for `kafka.max_stall`.
"""
