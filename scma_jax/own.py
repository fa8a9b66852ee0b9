"""Runs a user's own code: names what cannot be traced, and calls plain NumPy from a compiled step."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax
import numpy as np

from scma_jax.errors import ScmaError, warn_caller

_SIGNS_OF_TRACING = ("Tracer", "Traced<", "JAX arrays are immutable", "PRNGKeyArray", "key<")
_failures: list[ScmaError] = []


def is_own(part: object) -> bool:
    """Whether the part's class comes from outside this package."""
    return part is not None and not type(part).__module__.startswith("scma_jax.")


@contextmanager
def traced(what: str, way_out: str | None = None) -> Iterator[None]:
    """Around a call with tracers. `what` is like "your detector", and `way_out` says how to use NumPy."""
    try:
        yield
    except ScmaError:
        raise
    except Exception as error:
        if not _comes_from_tracing(error):
            raise
        raise ScmaError(
            f"JAX cannot trace {what}{_place(error)}: write it with jax.numpy and jax.random, with no branch "
            "on an array's values" + (f", or keep plain NumPy with {way_out}" if way_out else "")
        ) from None


def warn_of_numpy(what: str) -> None:
    message = f"{what} runs as plain Python on the host, which is slower than JAX and uses no accelerator"
    warn_caller(message)


def call_numpy(what: str, function: Callable[..., Any], results: Any, *arguments: Any) -> Any:
    """`function` of NumPy arrays, inside a compiled program. `results` are its `jax.ShapeDtypeStruct`s.

    An exception cannot cross the program. It is kept, the results are zeros, and whoever ran the program
    must call `raise_numpy_failure`.
    """

    def guarded(*arrays: Any) -> Any:
        if not _failures:
            try:
                found = function(*jax.tree.map(np.array, arrays))
                return jax.tree.map(lambda like, values: np.asarray(values, like.dtype), results, found)
            except Exception as error:
                _failures.append(as_one_line(what, error))
        return jax.tree.map(lambda like: np.zeros(like.shape, like.dtype), results)

    return jax.pure_callback(guarded, results, *arguments, vmap_method="sequential")


def raise_numpy_failure() -> None:
    if _failures:
        first = _failures[0]
        _failures.clear()
        raise first


def as_one_line(what: str, error: Exception) -> ScmaError:
    """An exception from a user's code, with its place. The traceback stays as the cause."""
    if isinstance(error, ScmaError):
        return error
    first_line = str(error).partition("\n")[0][:300]
    failure = ScmaError(f"{what} raised {type(error).__name__}{_place(error)}: {first_line}")
    failure.__cause__ = error
    return failure


def _comes_from_tracing(error: BaseException | None) -> bool:
    return error is not None and (
        isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError)
        or any(sign in str(error) for sign in _SIGNS_OF_TRACING)
        or _comes_from_tracing(error.__cause__)
    )


def _place(error: BaseException) -> str:
    """The innermost line that is neither ours nor an installed library's."""
    package = str(Path(__file__).parent)
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        ours = frame.filename.startswith(package) or frame.filename.endswith(("contextlib.py", ".pyx"))
        if not ours and "-packages" not in frame.filename:
            return f" ({Path(frame.filename).name}, line {frame.lineno})"
    return ""
