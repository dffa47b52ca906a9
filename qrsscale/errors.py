"""Errors whose message is meant for the user, without a traceback."""


class QrsscaleError(Exception):
    """Base of every error that qrsscale raises on purpose."""


class UsageError(QrsscaleError, ValueError):
    """A wrong option or argument, refused before any work starts."""


class InputError(QrsscaleError):
    """A file that cannot be read correctly. The message names the file and the cause."""
