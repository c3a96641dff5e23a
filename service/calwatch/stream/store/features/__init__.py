"""A model's features in Redis: their cells, the numbers of their keys, their spellings and their history."""
