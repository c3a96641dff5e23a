"""Records and files as hospitals have them, each turned into events."""

from calwatch.formats.records import RecordDecoder

__all__ = ["RecordDecoder"]
