"""The exception for faults that the user can mend."""

import sys
import warnings
from numbers import Integral, Real


class ScmaError(ValueError):
    """Bad input or a job past a limit. The message is one line that names the cause and the fix."""


class ScmaWarning(UserWarning):
    """A result that is computed as asked, but is probably not what was meant."""


def warn_caller(message: str) -> None:
    """A `ScmaWarning` that points at the user's own line, however deep in the package it arises."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(
        ("scma_jax.", "contextlib", "functools")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ScmaWarning, stacklevel=level)


def check_range(name: str, value: object, lowest: float, highest: float, *, whole: bool = False) -> None:
    """Refuse a value that is not a number from `lowest` to `highest`. NaN is refused too."""
    kind, noun = (Integral, "a whole number") if whole else (Real, "a number")
    if isinstance(value, bool) or not isinstance(value, kind) or not lowest <= value <= highest:  # type: ignore[operator]
        raise ScmaError(f"{name} must be {noun} from {lowest:,.15g} to {highest:,.15g}, but it is {value}")
