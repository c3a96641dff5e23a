"""Everything that calwatch can find, as typed values with their figures and no words.

Code decides by these values. The package `wording` turns them into sentences, and nothing reads a sentence.
"""
