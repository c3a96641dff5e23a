"""What settles the order of rows that have the same time, or the same score.

Coarse times and rounded scores make such ties common. A calendar chart goes by what the rows hold, so that it
is the same under any `pseudonym_key`. A period chart goes by pseudonyms, as it did when it was released.
`Rules.ties` is a monitor's way.
"""
