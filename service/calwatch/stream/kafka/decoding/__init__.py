"""From raw records to pseudonymous facts. No patient id gets past this package."""

from calwatch.stream.kafka.decoding.batching import RangeDecoder
from calwatch.stream.kafka.decoding.reading import Decoders

__all__ = ["Decoders", "RangeDecoder"]
