"""The failures that reach a user as one line. A lying peer is counted, never raised."""


class InputError(ValueError):
    """The caller's file, argument or parameter is wrong. Commands exit with status 2."""


class RunError(RuntimeError):
    """The input was fine but the job failed, as when a node dies. Commands exit with status 1."""
