"""Every use of a private or undocumented part of a library, with one module for each library.

A library may change these parts in any release. So `pyproject.toml` allows no release later than the one that
was tested, and `tests/stream/borrowed/` has a test for each thing that is assumed here.

Nothing is imported in this file, so that a command which needs only Redis does not load Faust.
"""
