"""Turns findings into words, which are the same in the terminal, the page, the report and the pager.

It decides nothing about a model, and no other package reads what it writes.
"""
