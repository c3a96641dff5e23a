"""Records and files as hospitals have them, each turned into events."""

from calwatch.formats.files import FileEvents, read_file
from calwatch.formats.records import record_decoder

__all__ = ["FileEvents", "read_file", "record_decoder"]
