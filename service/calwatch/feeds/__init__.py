"""How far each feed is complete, and what it has carried. Nothing here does I/O.

A feed is all the predictions, all the treatments or all the outcomes. A missing outcome looks like a patient
who stayed well, so an episode may close only once the feeds are known to be complete beyond its end.
Times are microseconds since 1970 unless a name or a docstring says otherwise.
"""
