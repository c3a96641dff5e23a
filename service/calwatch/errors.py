"""Failures that a user can act on. The command prints them without a traceback."""


class CalwatchError(Exception):
    """The base of the errors that the command line prints, before it exits with `exit_status`.

    Its message says what was wrong, where, and what to do. It never holds a patient id or a secret.
    """

    exit_status = 1


class InputError(CalwatchError):
    """An input file, a record or the configuration is not valid."""

    exit_status = 2


class ServiceError(CalwatchError):
    """Kafka, Redis or a port cannot be used as configured."""


class MonitorsChangedError(ServiceError):
    """The monitors in Redis are no longer those that a worker was started with."""


class RegistryError(ServiceError):
    """The schema registry gives no answer. The record may be sound, so it is tried again."""


class MonitorsFailedError(CalwatchError):
    """A command has done its work for the other monitors, and says at its end which ones failed."""

    def __init__(self, causes: dict[str, str]) -> None:
        super().__init__("; ".join(f"monitor {name!r} failed: {cause}" for name, cause in causes.items()))
