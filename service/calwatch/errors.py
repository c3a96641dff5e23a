"""Failures that a user can act on. The command prints them without a traceback."""


class CalwatchError(Exception):
    """Says what was wrong, where, and what to do. Never holds a patient id or a secret."""

    exit_status = 1


class InputError(CalwatchError):
    """Bad input or configuration."""

    exit_status = 2


class ServiceError(CalwatchError):
    """Kafka, Redis or a port cannot be used as configured."""


class RegistryError(ServiceError):
    """The schema registry gives no answer. The record may be sound, so it is tried again."""
