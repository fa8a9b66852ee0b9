"""The exception for faults that the user can mend."""


class ScmaError(ValueError):
    """Bad input or a job past a limit. The message is one line that names the cause and the fix."""
